"""Play a policy's whole episodes as the user's own environment gives them, in batches where that is safe.

Copies play many episodes at once, so that the policy is called on batches. The user's own environment then gets each
episode's seed and actions, and must give the same steps. If it ever does not, it plays every episode itself.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from gymnasium import spaces

from distlqr.agents.core import batches
from distlqr.agents.core.batches import Batch
from distlqr.agents.core.episodes import Episodes
from distlqr.analytic.validation import Array
from distlqr.experiments.output.terminal import Reporter
from distlqr.experiments.predictors import (
    Controller,
    Moment,
    Policy,
    VecWrappers,
    check_spaces,
    is_model,
    unwrap_vector,
)

from . import generators
from .copies import Instance, Setup, Source, Start, Unfaithful, open_source
from .tapes import Tape, digests, obstacle_to_replay, replay
from .wrappers import other_recorders, refuse_blank_vector, statistics_of

_LONGEST_EPISODE = 10_000  # if there is no TimeLimit
_ENDLESS_EPISODE = 1000  # if the first episode did not end by then
_TAPED_STEPS = 2**15  # at one time, if only the returns are wanted
_ALWAYS_REPLAYED = 64  # episodes. Of the rest, the user's environment replays as many as one of the jobs plays

Result = TypeVar("Result")


@dataclass(frozen=True)
class Step:
    """One step of the episodes that are still running. `next_actions` means nothing where `terminated`."""

    time: int
    episodes: Array
    observations: Batch
    actions: Batch
    costs: Array
    next_observations: Batch
    next_actions: Batch
    terminated: Array
    truncated: Array
    last: Array


class Player:
    """Plays `policy`, a function of a batch of observations. A `Controller` can only play whole episodes.

    Attributes
    ----------
    pool
        The copies while they are trusted, and then the user's environment alone.
    longest
        The step at which an episode is cut here, if the environment does not end it.
    no_replay
        Why an episode cannot be played again from its seed, if it cannot. Only the first reset is seeded then.
    """

    def __init__(
        self,
        source: Source,
        policy: Policy | Controller,
        seed: int,
        progress: Reporter,
    ) -> None:
        self.env = source.own.env
        self.rng = np.random.default_rng([seed, 0])
        self.pool = source.copies or source.alone
        self.longest = math.inf if source.own.limits else _LONGEST_EPISODE
        self.no_replay: str | None = None
        self._source = source
        self._policy = policy
        self._progress = progress
        self._alone_because = None if source.copies else "it cannot be copied"
        self._acquainted = False
        self._any_cut = False
        self._taped_steps = math.inf
        self._length = 1  # of the longest episode so far
        if getattr(policy, "one_at_a_time", False):
            self.distrust_copies("the policy keeps one episode's state")

    @property
    def notes(self) -> list[str]:
        """What the user should know of how the episodes were played."""
        notes = []
        if self._alone_because:
            notes.append(
                f"Only env itself was played, and whatever records its steps holds these too: {self._alone_because}."
            )
        if appended := sorted(str(path) for path in self._source.guard.appended if path.is_file()):
            notes.append(f"The episodes of this check may have been added to {', '.join(appended[:3])}.")
        if self._any_cut and self._taped_steps == math.inf:
            notes.append(
                f"Episodes that had not ended were cut after {self.longest:,} steps, so later states are missing. "
                "To cover longer episodes, wrap env in a TimeLimit of their length."
            )
        return notes

    def play(self, count: int, read: Callable[[Iterator[Step]], Result], tapes: list[Tape] | None = None) -> Result:
        """What `read` makes of the steps of `count` new episodes. It is called again if copies prove unfaithful.

        `tapes` is filled with the episodes' tapes.
        """
        if not self._acquainted:
            self._get_acquainted()
        try:
            return read(self._episodes(count, tapes))
        except Unfaithful as reason:
            self.distrust_copies(str(reason))
            return read(self._episodes(count, tapes))

    def follow_for(self, steps: float, unlimited: int) -> None:
        """Want only returns, of at most `steps` steps, or `unlimited` with no `TimeLimit`. Memory is then bounded."""
        self.longest = steps if self._source.own.limits else min(steps, unlimited)
        self._taped_steps = _TAPED_STEPS

    def distrust_copies(self, reason: str) -> None:
        if self.pool is not self._source.alone:
            self.pool = self._source.alone
            self._alone_because = reason
            generators.reseed_globals(self.seeds(1)[0])  # making the copies may have seeded them

    def run(self, wave: range, observations: Batch, actions: Batch, most_steps: float) -> Iterator[Step]:
        """Step the started slots until each has ended, or `most_steps` times."""
        slots = np.arange(len(wave))
        time = 0
        while True:
            outcomes = self.pool.call(Instance.step, batches.unstack(actions), slots.tolist())
            found, rewards, ends, cuts = zip(*outcomes, strict=True)
            costs = -np.array(rewards)
            if not math.isfinite(sum(rewards)):
                raise ValueError(f"env must give finite rewards, found NaN or inf at step {time + 1} of a rollout")
            terminated, truncated = np.array([ends, cuts], bool).reshape(2, -1)
            last = terminated | truncated | (time + 1 >= most_steps)
            following = batches.stack(found)
            idle = last if isinstance(self._policy, Controller) else terminated
            next_actions = self._next_actions(following, actions, idle, Moment(time + 1, slots, costs))
            outcome = (costs, following, next_actions, terminated, truncated, last)
            yield Step(time, wave.start + slots, observations, actions, *outcome)
            observations, actions = following, next_actions
            time += 1
            ended = np.count_nonzero(last)
            if ended == len(last):
                return
            if ended:
                slots, observations, actions = batches.take((slots, observations, actions), ~last)

    def seeds(self, count: int) -> list[int]:
        return list(self.rng.integers(2**31, size=count).tolist())

    def waves(self, title: str, total: int) -> Iterator[range]:
        """Split `total` runs into as many at a time as there are slots, and as their tapes allow."""
        first = 0
        while first < total:
            self._progress(title, first, total)
            size = int(max(min(self.pool.slots, self._taped_steps / self._length, total - first), 1))
            yield range(first, first + size)
            first += size
        self._progress(title, total, total)

    def _get_acquainted(self) -> None:
        """Learn from one episode in the user's environment whether episodes end, are recorded and can be replayed."""
        self._acquainted = True
        source = self._source
        pool, self.pool = self.pool, source.alone
        tape = Tape(self.seeds(1)[0])
        try:
            for _ in self._taped(range(1), [tape]):
                pass
        except Exception:  # an environment with no limit may not be made to last this long
            if source.own.limits or len(tape.costs) < _ENDLESS_EPISODE:
                raise
        if not (tape.terminated or tape.truncated) and self._taped_steps == math.inf:
            self.longest = _ENDLESS_EPISODE
        self.pool = pool
        recorders = other_recorders(self.env) + sorted(str(path) for path in source.guard.written if path.is_file())
        if recorders:
            self.no_replay = f"env records its steps in {recorders[0]}, which replays and copies would spoil"
        else:
            self.no_replay = source.alone.call(obstacle_to_replay, [tape])[0]
        if self._length > self._taped_steps:
            self.distrust_copies("its episodes are too long to be replayed")
        if self.no_replay:
            self.distrust_copies(
                f"it has the recorder {recorders[0]}" if recorders else "its episodes cannot be replayed"
            )

    def _episodes(self, count: int, kept: list[Tape] | None) -> Iterator[Step]:
        if kept is not None:
            kept.clear()
        for wave in self.waves("whole episodes", count):
            tapes = [Tape(None if self.no_replay else seed) for seed in self.seeds(len(wave))]
            yield from self._taped(wave, tapes)
            self._any_cut |= not all(tape.terminated or tape.truncated for tape in tapes)
            for number, tape in zip(wave, tapes, strict=True) if self.pool is not self._source.alone else ():
                if number < _ALWAYS_REPLAYED or number % self._source.jobs == 0:
                    self._confirm(tape)
            if kept is not None:
                kept += tapes

    def _confirm(self, tape: Tape) -> None:
        reason = "its copies did not give the steps that it gives. They share something with it, or lack a setting"
        try:
            own = self._source.alone.call(replay, [Start(tape.seed, tape.actions)])[0]
        except Exception as error:  # the actions may be forbidden where it really is
            raise Unfaithful(reason) from error
        if not own.same_steps(tape) or own.truncated != tape.truncated:
            raise Unfaithful(reason)

    def _taped(self, wave: range, tapes: Sequence[Tape]) -> Iterator[Step]:
        outcomes = self.pool.call(Instance.start, [Start(tape.seed) for tape in tapes])
        observations = batches.stack([outcome[0] for outcome in outcomes])
        for tape, digest in zip(tapes, digests(observations).tolist(), strict=True):
            tape.digests.append(digest)
        actions = self._act(observations, Moment(0, np.arange(len(wave)), np.zeros(len(wave))))
        for step in self.run(wave, observations, actions, self.longest):
            self._length = max(self._length, step.time + 1)
            if self.pool is self._source.alone and self._taped_steps < math.inf and step.time >= _ENDLESS_EPISODE:
                yield step
                continue
            slots = step.episodes - wave.start
            columns = (slots, digests(step.next_observations), step.costs, step.terminated, step.truncated)
            rows = zip(batches.unstack(step.actions), *(column.tolist() for column in columns), strict=True)
            for action, slot, digest, cost, terminated, truncated in rows:
                tape = tapes[slot]
                tape.actions.append(action)
                tape.digests.append(digest)
                tape.costs.append(cost)
                tape.terminated, tape.truncated = terminated, truncated
            yield step

    def _next_actions(self, observations: Batch, previous: Batch, idle: Array, moment: Moment) -> Batch:
        """The policy is not asked where it is `idle`, as at a terminal observation: it may be undefined there."""
        if not np.count_nonzero(idle):
            return self._act(observations, moment)
        if idle.all():
            return previous
        observations, slots, costs = batches.take((observations, moment.slots, moment.costs), ~idle)
        actions = self._act(observations, Moment(moment.time, slots, costs))
        return batches.take(actions, np.maximum(np.cumsum(~idle) - 1, 0))

    def _act(self, observations: Batch, moment: Moment) -> Batch:
        seen = batches.apply(np.copy, observations)
        actions = self._policy(seen, moment) if isinstance(self._policy, Controller) else self._policy(seen)
        return _checked_actions(actions, self.env.action_space, batches.size(observations))


@contextmanager
def open_player(
    env: Any,
    policy: Policy | Controller,
    seed: int,
    *,
    jobs: int = 1,
    limit_ends_return: bool = False,
    training_env: Any = None,
    progress: Reporter | None = None,
) -> Iterator[Player]:
    """A player of an id, an environment or a function that makes one. It leaves the global generators as they were.

    If `limit_ends_return`, a truncation is a termination.
    Normalising wrappers that are still blank get the statistics of those in `training_env`, a model's `VecEnv`.
    """
    setup = Setup(statistics_of(training_env), limit_ends_return)
    with generators.kept(), open_source(env, setup, jobs) as source:
        generators.reseed_globals(seed % 2**32)
        yield Player(source, policy, seed, progress or (lambda what, done, total: None))


@contextmanager
def policy_player(
    env: Any, policy: Policy | Controller, actor: Any, seed: int, trained_on: Any = None, **options: Any
) -> Iterator[Player]:
    """`open_player` for an `env` that may be a `VecEnv`, and must suit `actor`: the policy as the user gave it."""
    model = getattr(actor, "__self__", actor)
    trained_on = trained_on or (model.get_env() if is_model(model) else None)
    normaliser = VecWrappers(env).normaliser
    if normaliser is not None and VecWrappers(trained_on).normaliser is None:
        refuse_blank_vector(normaliser)
    with open_player(unwrap_vector(env), policy, seed, training_env=trained_on, **options) as player:
        check_spaces(model, player.env.observation_space, player.env.action_space)
        yield player


def as_episodes(run: Iterator[Step]) -> Episodes:
    """A reader for `Player.play` that keeps every step."""
    steps = list(run)
    episodes = np.concatenate([step.episodes for step in steps])
    order = np.argsort(episodes, kind="stable")

    def column(name: str, rows: Array) -> Batch:
        return batches.take(batches.join([getattr(step, name) for step in steps]), rows)

    last = column("last", order)
    return Episodes(
        observations=column("observations", order),
        actions=column("actions", order),
        costs=column("costs", order),
        episodes=episodes[order],
        last=last,
        terminated=column("terminated", order[last]),
        final_observations=column("next_observations", order[last]),
        final_actions=column("next_actions", order[last]),
    )


def _checked_actions(actions: Batch, space: spaces.Space[object], count: int) -> Batch:
    """A policy's answer as `count` actions of `space`."""
    if isinstance(space, spaces.Dict):
        return {key: _checked_actions(actions[key], part, count) for key, part in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(_checked_actions(each, part, count) for each, part in zip(actions, space, strict=True))
    if isinstance(actions, tuple) and len(actions) == 2 and actions[1] is None:
        actions = actions[0]  # Stable-Baselines3's `predict` also returns a recurrent state
    array = np.array(actions.detach().cpu().numpy() if hasattr(actions, "detach") else actions)
    shape = (count, *(space.shape or ()))
    if array.size != math.prod(shape) or (count > 1 and array.shape[0] != count):
        raise ValueError(
            f"policy must map a batch of {count} observations to actions of shape {shape}, found {array.shape}"
        )
    if array.dtype.kind not in "biu" and (array.dtype.kind != "f" or not np.isfinite(array).all()):
        raise ValueError(f"policy must give finite numbers as actions, found {array!r:.60}")
    if not isinstance(space, spaces.Box) and array.dtype != space.dtype:
        if (array != array.astype(space.dtype)).any():
            raise ValueError(f"policy must give whole numbers as actions in {space}, found {array!r:.60}")
        array = array.astype(space.dtype)
    if isinstance(space, spaces.Discrete) and not _all_within(array.ravel().tolist(), int(space.start), int(space.n)):
        raise ValueError(f"policy must give actions in {space}, found {array.min()} to {array.max()}")
    return array.reshape(shape)


def _all_within(actions: list[int], start: int, count: int) -> bool:
    return start <= min(actions) and max(actions) < start + count
