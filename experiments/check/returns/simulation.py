"""Run the user's policy: rollouts that branch from the states it visits, or whole episodes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from gymnasium import spaces

from distlqr.agents.core import batches
from distlqr.agents.core.batches import Batch
from distlqr.agents.core.episodes import Episodes
from distlqr.analytic.validation import Array
from distlqr.experiments.settings import CHECK_ROLLOUTS

from .copies import Copies, Start

_LAST_DISCOUNT = 0.01
_TRIAL_DISCOUNT = 0.001  # a trial may be all that is run, and then no noise hides what the critic adds
_LONGEST_ROLLOUT = 5000
_LONGEST_EPISODE = 1000  # if the environment has no time limit
EXTENSION = 6
_STEPS_TO_EXTEND = 200_000
TRIAL_ROLLOUTS = 2
_PROOF_STEPS = 10_000  # if trial rollouts agree for this long and draw no random number, more would add nothing

Progress = Callable[[str, int, int], None]  # what is being run, how many are done, and of how many


class CannotBranch(Exception):
    """The environment cannot be brought back to a state that it visited. The text says why."""


@dataclass(frozen=True)
class Branches:
    """Rollouts from `Q` states and first actions. `costs` and `discounts` have the shape `(Q, rollouts)`.

    A rollout's whole cost is `costs` plus `discounts` times the cost from its final observation and action. Those
    two have a row for each rollout, query after query. The discount of a rollout that terminated is zero.
    """

    observations: Batch
    actions: Batch
    costs: Array
    discounts: Array
    final_observations: Batch
    final_actions: Batch

    @property
    def identical(self) -> bool:
        """Whether all the rollouts of each query cost the same, but for a network's rounding."""
        return bool(np.ptp(self.costs, axis=1).max() <= 1e-6 * np.abs(self.costs).mean())


@dataclass(frozen=True)
class _Step:
    """One step of the slots that are still running. `next_actions` means nothing where `terminated`."""

    slots: Array
    observations: Batch
    actions: Batch
    costs: Array
    next_observations: Batch
    next_actions: Batch
    terminated: Array
    last: Array


@dataclass(frozen=True)
class _Visit:
    """A step of an episode, and how to come back to it. `reward` is the sum of the rewards before it."""

    seed: int
    history: Sequence[object]
    reward: float
    observation: Batch
    action: Batch


class Simulation:
    """The returns of `policy` in an environment. Each kind is simulated once, when it is first asked for.

    Without `rollouts`, the default number is run at first, and more can be had if they are short.
    """

    def __init__(
        self,
        copies: Copies,
        policy: Callable[[Batch], Batch],
        gamma: float,
        queries: int,
        rollouts: int | None,
        seed: int,
        progress: Progress = lambda what, done, total: None,
    ) -> None:
        self.gamma = gamma
        self._copies = copies
        self._policy = policy
        self._queries = queries
        self._rollouts = rollouts or CHECK_ROLLOUTS
        self._may_extend = rollouts is None
        self._steps = 0  # of the rollouts so far, with their replays
        self._rng = np.random.default_rng([seed, 0])
        self._progress = progress
        self._episode_steps = math.inf if copies.has_time_limit else _LONGEST_EPISODE

    @cached_property
    def branches(self) -> Branches:
        """One query from each of `queries` episodes, at a random step. Raises `CannotBranch`."""
        trial, quiet = self._branch(TRIAL_ROLLOUTS, trial=True)
        if trial.identical and quiet and self._steps >= _PROOF_STEPS:
            self._may_extend = False
            return trial
        return self._branch(self._rollouts)[0]

    @cached_property
    def more_branches(self) -> Branches | None:
        """Several times as many rollouts as `branches`, from the same queries; or None if they are not to be had."""
        if not self._may_extend or self._steps > _STEPS_TO_EXTEND:
            return None
        return self._branch(EXTENSION * self._rollouts)[0]

    @cached_property
    def _visits(self) -> list[_Visit]:
        return [visit for wave in self._waves("visiting states", self._queries) for visit in self._visit(len(wave))]

    @cached_property
    def episodes(self) -> Episodes:
        """Whole episodes, half as many as there would be rollouts."""
        return self._episodes(self._queries * self._rollouts // 2)

    @cached_property
    def few_episodes(self) -> Episodes:
        """A quarter as many others, for a first look."""
        return self._episodes(math.ceil(self._queries * self._rollouts / 8))

    def _episodes(self, count: int) -> Episodes:
        steps: list[_Step] = []
        numbers = []
        for wave in self._waves("whole episodes", count):
            observations = self._reset(self._seeds(len(wave)))
            for step in self._run(observations, self._act(observations), self._episode_steps):
                steps.append(step)
                numbers.append(wave.start + step.slots)
        episodes = np.concatenate(numbers)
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

    def _visit(self, count: int) -> list[_Visit]:
        """Run `count` episodes, and keep one step of each by reservoir sampling."""
        seeds = self._seeds(count)
        histories: list[list[object]] = [[] for _ in seeds]
        rewards = np.zeros(count)
        visits = {}
        observations = self._reset(seeds)
        for time, step in enumerate(self._run(observations, self._act(observations), self._episode_steps)):
            for row in np.flatnonzero(self._rng.random(len(step.slots)) * (time + 1) < 1):
                slot = step.slots[row]
                query = batches.take((step.observations, step.actions), row)
                visits[slot] = _Visit(seeds[slot], tuple(histories[slot]), rewards[slot], *query)
            for slot, action in zip(step.slots, batches.unstack(step.actions), strict=True):
                histories[slot].append(action)
            rewards[step.slots] -= step.costs
        return [visits[slot] for slot in range(count)]

    def _branch(self, rollouts: int, trial: bool = False) -> tuple[Branches, bool]:
        """The rollouts. For a trial, also whether no random number was drawn and the actions were the same."""
        visits = self._visits
        origins = [visit for visit in visits for _ in range(rollouts)]
        costs = np.zeros(len(origins))
        discounts = np.zeros(len(origins))
        checksums = np.zeros(len(origins))  # of the actions, since a policy's generator cannot be watched
        ended = []
        finals = []
        quiet = trial
        steps = horizon(self.gamma, _TRIAL_DISCOUNT) if trial else horizon(self.gamma)
        for wave in self._waves("trial rollouts" if trial else "rollouts", len(origins)):
            chosen = origins[wave.start : wave.stop]
            actions = batches.stack([visit.action for visit in chosen])
            observations = self._replay(chosen)
            states = self._copies.random_states(len(wave)) if quiet else None
            for time, step in enumerate(self._run(observations, actions, steps)):
                rows = wave.start + step.slots
                costs[rows] += self.gamma**time * step.costs
                self._steps += len(rows)
                for part in batches.arrays(step.actions) if quiet else ():
                    checksums[rows] += np.sin(time + part.reshape(len(rows), -1).cumsum(axis=1)).sum(axis=1)
                if step.last.any():
                    discounts[rows] = self.gamma ** (time + 1) * ~step.terminated
                    ended.append(rows[step.last])
                    finals.append(batches.take((step.next_observations, step.next_actions), step.last))
            quiet = quiet and states == self._copies.random_states(len(wave))
        branches = Branches(
            batches.stack([visit.observation for visit in visits]),
            batches.stack([visit.action for visit in visits]),
            costs.reshape(-1, rollouts),
            discounts.reshape(-1, rollouts),
            *batches.take(batches.join(finals), np.argsort(np.concatenate(ended))),
        )
        return branches, quiet and np.ptp(checksums.reshape(-1, rollouts), axis=1).max() < 1e-3

    def _replay(self, visits: Sequence[_Visit]) -> Batch:
        """Bring a copy back to each visit, check that it arrived, and give it new randomness."""
        self._steps += sum(len(visit.history) for visit in visits)
        seeds = self._seeds(len(visits))
        starts = [Start(visit.seed, visit.history, seed) for visit, seed in zip(visits, seeds, strict=True)]
        found, rewards, terminated, truncated = zip(*self._copies.start(starts), strict=True)
        observations = batches.stack(found)
        expected = batches.stack([visit.observation for visit in visits])
        if any(terminated) or any(truncated) or not batches.alike(observations, expected):
            difference = "observations"
        elif not np.allclose(rewards, [visit.reward for visit in visits], rtol=1e-6, atol=1e-12):
            difference = "rewards"
        else:
            return observations
        raise CannotBranch(
            f"the same seed and actions gave other {difference} the second time. The environment draws from a "
            "generator that it does not own, such as np.random, or it keeps something from one episode to the next"
        )

    def _run(self, observations: Batch, actions: Batch, most_steps: float) -> Iterator[_Step]:
        """Step the started slots until each has ended, or `most_steps` times."""
        slots = np.arange(batches.size(observations))
        time = 0
        while len(slots):
            time += 1
            outcomes = self._copies.step(slots.tolist(), batches.unstack(actions))
            found, rewards, ends, cuts = zip(*outcomes, strict=True)
            costs = -np.array(rewards)
            if not np.isfinite(costs).all():
                raise ValueError(f"env must give finite rewards, found NaN or inf at step {time} of a rollout")
            terminated = np.array(ends, bool).ravel()
            last = terminated | np.array(cuts, bool).ravel() | (time >= most_steps)
            next_observations = batches.stack(found)
            next_actions = self._next_actions(next_observations, actions, terminated)
            yield _Step(slots, observations, actions, costs, next_observations, next_actions, terminated, last)
            slots, observations, actions = batches.take((slots, next_observations, next_actions), ~last)

    def _next_actions(self, observations: Batch, previous: Batch, terminated: Array) -> Batch:
        """The policy is not asked about a terminal observation, where it may be undefined."""
        if terminated.all():
            return previous
        actions = self._act(batches.take(observations, ~terminated))
        return batches.take(actions, np.maximum(np.cumsum(~terminated) - 1, 0))

    def _act(self, observations: Batch) -> Batch:
        count = batches.size(observations)
        return _checked_actions(self._policy(batches.apply(np.copy, observations)), self._copies.action_space, count)

    def _reset(self, seeds: Sequence[int]) -> Batch:
        return batches.stack([outcome[0] for outcome in self._copies.start([Start(seed) for seed in seeds])])

    def _seeds(self, count: int) -> list[int]:
        return list(self._rng.integers(2**31, size=count).tolist())

    def _waves(self, title: str, total: int) -> Iterator[range]:
        """Split `total` runs into as many at a time as there are copies."""
        for first in range(0, total, self._copies.slots):
            self._progress(title, first, total)
            yield range(first, min(first + self._copies.slots, total))
        self._progress(title, total, total)


def horizon(gamma: float, discount: float = _LAST_DISCOUNT) -> int:
    """The steps after which the discount has fallen to `discount`."""
    if gamma in (0, 1):
        return _LONGEST_ROLLOUT if gamma else 1
    return min(math.ceil(math.log(discount) / math.log(gamma)), _LONGEST_ROLLOUT)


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
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise ValueError(f"policy must give finite numbers as actions, found {array!r:.60}")
    if not isinstance(space, spaces.Box):
        if (array != array.astype(space.dtype)).any():
            raise ValueError(f"policy must give whole numbers as actions in {space}, found {array!r:.60}")
        array = array.astype(space.dtype)
    if isinstance(space, spaces.Discrete) and not space.start <= array.min() <= array.max() < space.start + space.n:
        raise ValueError(f"policy must give actions in {space}, found {array.min()} to {array.max()}")
    return array.reshape(shape)
