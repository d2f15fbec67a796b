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

from . import generators
from .copies import Instance, Setup, Source, Start, Unfaithful, open_source
from .tapes import Tape, digests, obstacle_to_replay, replay
from .wrappers import other_recorders, statistics_of

_LONGEST_EPISODE = 10_000  # if there is no TimeLimit
_ENDLESS_EPISODE = 1000  # if the first episode did not end by then
_ALWAYS_REPLAYED = 64  # episodes. Of the rest, the user's environment replays as many as one of the jobs plays

Progress = Callable[[str, int, int], None]  # what is being run, how many are done, and of how many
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
    """Plays `policy`, a function of a batch of observations.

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
        policy: Callable[[Batch], Batch],
        seed: int,
        progress: Progress,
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
        if self._any_cut:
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
            next_actions = self._next_actions(following, actions, terminated)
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
        """Split `total` runs into as many at a time as there are slots."""
        for first in range(0, total, self.pool.slots):
            self._progress(title, first, total)
            yield range(first, min(first + self.pool.slots, total))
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
        if not (tape.terminated or tape.truncated):
            self.longest = _ENDLESS_EPISODE
        self.pool = pool
        recorders = other_recorders(self.env) + sorted(str(path) for path in source.guard.written if path.is_file())
        if recorders:
            self.no_replay = f"env records its steps in {recorders[0]}, which replays and copies would spoil"
        else:
            self.no_replay = source.alone.call(obstacle_to_replay, [tape])[0]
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
        for step in self.run(wave, observations, self._act(observations), self.longest):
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

    def _next_actions(self, observations: Batch, previous: Batch, terminated: Array) -> Batch:
        """The policy is not asked about a terminal observation, where it may be undefined."""
        if not np.count_nonzero(terminated):
            return self._act(observations)
        if terminated.all():
            return previous
        actions = self._act(batches.take(observations, ~terminated))
        return batches.take(actions, np.maximum(np.cumsum(~terminated) - 1, 0))

    def _act(self, observations: Batch) -> Batch:
        actions = self._policy(batches.apply(np.copy, observations))
        return _checked_actions(actions, self.env.action_space, batches.size(observations))


@contextmanager
def open_player(
    env: Any,
    policy: Callable[[Batch], Batch],
    seed: int,
    *,
    jobs: int = 1,
    limit_ends_return: bool = False,
    training_env: Any = None,
    progress: Progress | None = None,
) -> Iterator[Player]:
    """A player of an id, an environment or a function that makes one. It leaves the global generators as they were.

    If `limit_ends_return`, a truncation is a termination.
    Normalising wrappers that are still blank get the statistics of those in `training_env`, a model's `VecEnv`.
    """
    setup = Setup(statistics_of(training_env), limit_ends_return)
    with generators.kept(), open_source(env, setup, jobs) as source:
        generators.reseed_globals(seed % 2**32)
        yield Player(source, policy, seed, progress or (lambda what, done, total: None))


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
