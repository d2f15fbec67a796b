"""Rollouts that branch from the states of the user's own episodes, held to what those episodes went on to do."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from distlqr.agents.core import batches
from distlqr.agents.core.batches import Batch
from distlqr.agents.core.episodes import Episodes
from distlqr.analytic.validation import Array
from distlqr.experiments.settings import CHECK_ROLLOUTS

from .copies import Instance, Start, Unfaithful
from .playing import Player, Step, as_episodes
from .tapes import NOT_REPEATED, Tape, numbers, replay
from .visits import VISITS, Visits, draw_visits, features

_LAST_DISCOUNT = 0.01
_TRIAL_DISCOUNT = 0.001  # a trial may be all that is run, and then no noise hides what the critic adds
_LONGEST_ROLLOUT = 5000
EXTENSION = 6
_STEPS_TO_EXTEND = 200_000
TRIAL_ROLLOUTS = 2
_PROOF_STEPS = 10_000  # if trial rollouts agree for this long and draw no random number, more would add nothing
_OWN_SHARE = 0.1  # own episodes take this many steps for each step of the rollouts, if that gives more than the queries
_MOST_OWN_STEPS = 60_000
_FIRST_LOOK = 128  # episodes. Fewer can add a false finding to a true one
_LIFTED_EPISODES = 4
_LARGEST_RANK_GAP = 2.0  # Kolmogorov's statistic, which exceeds this with a chance of 1 in 1,500


@dataclass(frozen=True)
class Branches:
    """Rollouts from `Q` states and first actions. `costs` and `discounts` have the shape `(Q, rollouts)`.

    A rollout's whole cost is `costs` plus `discounts` times the cost from its final observation and action. Those
    two have a row for each rollout, query after query. The discount of a rollout that terminated is zero.
    If some went past the time limit, `within_limit` holds the same rollouts, cut there.
    """

    observations: Batch
    actions: Batch
    costs: Array
    discounts: Array
    final_observations: Batch
    final_actions: Batch
    within_limit: "Branches | None" = None

    @property
    def identical(self) -> bool:
        """Whether all the rollouts of each query cost the same, but for a network's rounding."""
        return bool(np.ptp(self.costs, axis=1).max() <= 1e-6 * np.abs(self.costs).mean())


class Simulation:
    """The returns of a player's policy. Each kind is simulated once, when it is first asked for.

    Without `rollouts`, the default number is run at first, and more can be had if they are short. Branches raise
    `Unfaithful` if they cannot be had, or are not what the own episodes show.

    Attributes
    ----------
    visits
        First of the episodes of the queries, which are their first visits. Then of more, if rollouts cost far more.
    """

    def __init__(self, player: Player, gamma: float, queries: int, rollouts: int | None) -> None:
        self._player = player
        self._gamma = gamma
        self._queries = queries
        self._rollouts = rollouts or CHECK_ROLLOUTS
        self._may_extend = rollouts is None
        self._steps = 0  # of the rollouts so far, with their replays
        self._tapes: list[Tape] = []
        self._queried = self._visit(queries, self._tapes)
        self.visits = [self._queried]
        self._length = float(self._queried.lengths.mean())
        self._pool = player.pool
        self._lifted_limit: int | None = None
        self._logs: dict[int, Episodes] = {}

    @property
    def notes(self) -> list[str]:
        return self._player.notes

    @cached_property
    def branches(self) -> Branches:
        """One query from each of `queries` episodes, at a random step."""
        if self._player.no_replay:
            raise Unfaithful(self._player.no_replay)
        self._lifted_limit = self._limit_to_lift()
        trial, quiet = self._branch(TRIAL_ROLLOUTS, trial=True)
        enough = trial.identical and quiet and self._steps >= _PROOF_STEPS
        self._may_extend &= not enough
        self._play_more(self._steps if enough else self._steps * self._rollouts // TRIAL_ROLLOUTS)
        return trial if enough else self._branch(self._rollouts)[0]

    @cached_property
    def more_branches(self) -> Branches | None:
        """Several times as many rollouts as `branches`, from the same queries; or None if they are not to be had."""
        if not self._may_extend or self._steps > _STEPS_TO_EXTEND:
            return None
        return self._branch(EXTENSION * self._rollouts)[0]

    @property
    def episode_counts(self) -> list[int]:
        """How many whole episodes to judge by: for a first look, for a pass, and if those cannot tell."""
        returns = max(self._length * (1 - self._gamma) / 2, 1)  # that an episode holds, as if they were independent
        count = math.ceil(self._queries * self._rollouts / 2 / returns)
        extend = self._may_extend and count * self._length <= _STEPS_TO_EXTEND / 4
        counts = (max(count // 4, min(count, _FIRST_LOOK)), count, 4 * count if extend else count)
        return [max(each, self._queries) for each in counts]

    def episodes(self, count: int) -> Episodes:
        if count not in self._logs:
            self._logs[count] = self._player.play(count, as_episodes)
        return self._logs[count]

    def _visit(self, count: int, tapes: list[Tape] | None = None) -> Visits:
        return self._player.play(count, partial(draw_visits, count, self._gamma, self._player.rng), tapes)

    def _play_more(self, rollout_steps: int) -> None:
        steps = min(_OWN_SHARE * rollout_steps, _MOST_OWN_STEPS)
        count = min(int(steps / self._length), self._queries * self._rollouts // 8)
        if count >= self._queries:
            self.visits.append(self._visit(count))
        if self._player.pool is not self._pool:
            raise Unfaithful("the copies in which their states were visited proved unfaithful")

    def _limit_to_lift(self) -> int | None:
        """The time limit, if own episodes that reached it are the same without it, and go on among familiar states.

        A wrapper that reads the limit fails the first test, and an observation that tells the time fails the second.
        """
        limit = max(len(tape.costs) for tape in self._tapes)
        cut = [row for row, tape in enumerate(self._tapes) if len(tape.costs) == limit and tape.truncated]
        if not cut:
            return None
        beyond = []
        for row in cut[:_LIFTED_EPISODES]:
            tape = self._tapes[row]
            action = batches.unstack(batches.take(self._queried.final_actions, [row]))
            try:
                lifted = self._pool.call(replay, [Start(tape.seed, tape.actions, lifted=True)])[0]
                if lifted.truncated or lifted.terminated or not lifted.same_steps(tape):
                    return None
                beyond.append(batches.stack([self._pool.call(Instance.step, action)[0][0]]))
            except Exception:  # its data may end with the limit
                return None
        familiar = features(batches.join([self._queried.observations, self._queried.final_observations]))
        found = features(batches.join(beyond))
        strange = (found < familiar.min(axis=0)) | (found > familiar.max(axis=0))
        return None if strange.all(axis=0).any() else limit

    def _branch(self, rollouts: int, trial: bool = False) -> tuple[Branches, bool]:
        """The rollouts. For a trial, also whether no random number was drawn and the actions were the same."""
        steps = horizon(self._gamma, _TRIAL_DISCOUNT if trial else _LAST_DISCOUNT)
        try:
            branches, quiet = self._roll_out(rollouts, steps, trial)
        except Exception:
            if self._lifted_limit is None or self._player.pool is not self._pool:
                raise
            self._lifted_limit = None  # the environment or the policy may fail only past the limit
            branches, quiet = self._roll_out(rollouts, steps, trial)
        self._test_ranks(branches.within_limit or branches, steps)
        return branches, quiet

    def _roll_out(self, rollouts: int, steps: int, quiet: bool) -> tuple[Branches, bool]:
        origins = np.repeat(np.arange(self._queries), rollouts)
        queries = batches.take((self._queried.observations, self._queried.actions), slice(None, None, VISITS))
        steps_left = (self._lifted_limit or math.inf) - self._queried.times[origins, 0]
        whole, within_limit = _Ledger(len(origins), self._gamma), _Ledger(len(origins), self._gamma)
        checksums = np.zeros(len(origins))  # of the actions, since a policy's generator cannot be watched
        for wave in self._player.waves("trial rollouts" if quiet else "rollouts", len(origins)):
            observations, actions = batches.take(queries, origins[wave])
            self._return_to(origins[wave], observations)
            states = self._pool.call(Instance.random_state, wave) if quiet else None
            for step in self._player.run(wave, observations, actions, steps):
                self._steps += len(step.episodes)
                whole.add(step)
                if self._lifted_limit:
                    within_limit.add(step, steps_left[step.episodes] - step.time)
                for part in numbers(step.actions) if quiet else ():
                    checksums[step.episodes] += np.sin(step.time + part.cumsum(axis=1)).sum(axis=1)
            quiet = quiet and states == self._pool.call(Instance.random_state, wave)
        branches = whole.branches(*queries)
        if self._lifted_limit and not np.array_equal(whole.discounts, within_limit.discounts):
            branches = replace(branches, within_limit=within_limit.branches(*queries))
        return branches, quiet and np.ptp(checksums.reshape(-1, rollouts), axis=1).max() < 1e-3

    def _return_to(self, queries: Array, expected: Batch) -> None:
        """Bring an instance back to each query, check that it arrived, and give it new randomness."""
        histories = [(self._tapes[query], self._queried.times[query, 0]) for query in queries]
        lifted = self._lifted_limit is not None
        starts = [
            Start(tape.seed, tape.actions[:time], seed, lifted)
            for (tape, time), seed in zip(histories, self._player.seeds(len(queries)), strict=True)
        ]
        self._steps += sum(len(start.actions) for start in starts)
        found, rewards, terminated, truncated = zip(*self._pool.call(Instance.start, starts), strict=True)
        earned = np.array([-sum(tape.costs[:time]) for tape, time in histories])
        arrived = batches.alike((batches.stack(found), np.array(rewards)), (expected, earned))
        if any(terminated + truncated) or not arrived:
            self._player.distrust_copies("its episodes cannot be replayed")
            raise Unfaithful(NOT_REPEATED)

    def _test_ranks(self, branches: Branches, steps: int) -> None:
        """What an own episode went on to cost must have a uniform rank among the branches from its query.

        Of a short episode each step is likelier to be the query. Weighting by the length makes up for that.
        """
        own = np.zeros(self._queries)
        weights = np.zeros(self._queries)
        for query, (tape, time) in enumerate(zip(self._tapes, self._queried.times[:, 0], strict=True)):
            costs = tape.costs[time : time + steps]
            own[query] = self._gamma ** np.arange(len(costs)) @ costs
            comparable = tape.terminated or tape.truncated or len(costs) == steps
            weights[query] = len(tape.costs) * comparable
        rounding = 1e-6 * np.abs(branches.costs).mean()
        weights *= np.ptp(branches.costs, axis=1) > rounding
        if not weights.any():
            return
        gaps = branches.costs - own[:, None]
        below, ties = (gaps < -rounding).sum(axis=1), (np.abs(gaps) <= rounding).sum(axis=1)
        ranks = (below + (ties + 1) * self._player.rng.random(len(own))) / (gaps.shape[1] + 1)
        order = np.argsort(ranks)
        shares = weights[order] / weights.sum()
        gap = np.abs(np.cumsum(shares) - shares / 2 - ranks[order]).max()
        if gap > _LARGEST_RANK_GAP * np.linalg.norm(shares):
            raise Unfaithful("what env's own episodes went on to return is not like the branches from their states")


class _Ledger:
    """The discounted costs of `count` rollouts, and where each ended."""

    def __init__(self, count: int, gamma: float) -> None:
        self._gamma = gamma
        self.costs = np.zeros(count)
        self.discounts = np.zeros(count)
        self._ended: list[Array] = []
        self._finals: list[Batch] = []

    def add(self, step: Step, steps_left: Array | None = None) -> None:
        """A rollout counts only while it has steps left."""
        costs, last = step.costs, step.last
        if steps_left is not None:
            costs, last = costs * (steps_left > 0), (steps_left > 0) & (last | (steps_left == 1))
        self.costs[step.episodes] += self._gamma**step.time * costs
        if np.count_nonzero(last):
            self.discounts[step.episodes[last]] = self._gamma ** (step.time + 1) * ~step.terminated[last]
            self._ended.append(step.episodes[last])
            self._finals.append(batches.take((step.next_observations, step.next_actions), last))

    def branches(self, observations: Batch, actions: Batch) -> Branches:
        shape = (batches.size(observations), -1)
        finals = batches.take(batches.join(self._finals), np.argsort(np.concatenate(self._ended)))
        return Branches(observations, actions, self.costs.reshape(shape), self.discounts.reshape(shape), *finals)


def horizon(gamma: float, discount: float = _LAST_DISCOUNT) -> int:
    """The steps after which the discount has fallen to `discount`."""
    if gamma in (0, 1):
        return _LONGEST_ROLLOUT if gamma else 1
    return min(math.ceil(math.log(discount) / math.log(gamma)), _LONGEST_ROLLOUT)
