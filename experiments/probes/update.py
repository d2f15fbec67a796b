"""A distributional TD update, right or faulty, and its fixed point on the probe.

Episodes have no loops, so backward induction gives the fixed point. A few faults bootstrap from states that do not
follow, and so make loops, which a short training run may not settle. There the critic's own prediction stands for the
next state's law. At the fixed point the two are the same.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from distlqr.analytic.atoms import Atoms
from distlqr.analytic.projections import categorical_projection, quantile_projection, strata_means
from distlqr.envs.probe import GAMMA, ProbeEnv

from .prediction import Prediction

_NOTHING = Atoms.of(0.0)
_ON_ATOM = 1e-5

Branch = tuple[float, float, float, Atoms]  # a probability, a reward, a discount and the law that follows


@dataclass(frozen=True)
class Update:
    """How an agent makes its targets. The defaults are right, and so is any number of `steps`.

    Attributes
    ----------
    steps
        The rewards in a target before it bootstraps.
    early_share
        How often a longer target bootstraps early, because the behaviour's next action is not the policy's.
    worse_share
        How often the next action is the worse one.
    after_end
        What a terminal step bootstraps from: "" for nothing, its "last" observation, or the "next episode".
    max_over
        What is maximised over the actions atom by atom: "", "quantiles", "probabilities" or "products".
    own_worse_law
        Whether that maximum takes the critic's own law for the worse action, which it may seldom have tried.
    mixed, data_share
        Which of "reward", "ending" and "next state" come from another row; and the worse action's share of the data.
    bonus, temperature
        An entropy term that is the same in every state; and the temperature of a soft maximum over the actions.
    negated, minimises
        Whether the prediction has the other sign, and whether the action of least return is taken for the best.
    lag, factor, no_spread
        Marks that are not among the findings. `lag` is the share that the values of the last steps, and those of the
        steps before them, have reached in the target network. `factor` multiplies the rewards.
    """

    gamma: float = GAMMA
    steps: int = 1
    early_share: float = 0.0
    worse_share: float = 0.0
    after_end: str = ""
    cut_is_end: bool = False
    mean_target: bool = False
    max_over: str = ""
    own_worse_law: bool = False
    mixed: tuple[str, ...] = ()
    data_share: float = 0.5
    kappa: float = 0.0
    loses_mass: bool = False
    reward_clip: float = math.inf
    reward_sign: float = 0.0
    value_clip: float = math.inf
    narrow_support: bool = False
    bonus: float = 0.0
    temperature: float = 0.0
    dropped: float = 0.0
    negated: bool = False
    minimises: bool = False
    lag: tuple[float, float] = (1.0, 1.0)
    factor: float = 1.0
    no_spread: bool = False

    def reward(self, reward: float) -> float:
        if self.reward_sign:
            return self.reward_sign * float(np.sign(reward))
        return self.factor * min(max(reward, -self.reward_clip), self.reward_clip)


class FixedPoints:
    """The fixed point of any update, as a critic of the same kind as `prediction` would represent it."""

    def __init__(self, env: ProbeEnv, prediction: Prediction) -> None:
        self.env = env
        self.prediction = prediction
        # Most updates share most of their laws, and laws hash by identity.
        self.target = cache(self._target)
        self.mixture = cache(Atoms.mixture)
        self.max_by_atom = cache(self._max_by_atom)
        self.altered = cache(_altered)
        self.other_rows = cache(self._other_rows)

    def laws(self, update: Update, luck: float = 0.0) -> list[list[Atoms]]:
        """By state and action. `luck` tilts every chance towards its better outcomes, as a finite sample may."""
        return _Induction(self, update, luck).laws()

    def _target(
        self,
        branches: tuple[Branch, ...],
        luck: float,
        kappa: float,
        value_clip: float,
        narrow_support: bool,
        loses_mass: bool,
        no_spread: bool,
    ) -> Atoms | None:
        """The critic's best fit to a mixture of targets, or None if none of their mass reaches it."""
        branches = tuple(sorted(branches, key=lambda branch: branch[1] + branch[2] * branch[3].mean))
        shares = _tilted([branch[0] for branch in branches], luck)
        law = Atoms.mixture(shares, [law.scaled(discount, reward) for _, reward, discount, law in branches])
        if value_clip < math.inf:
            law = Atoms(law.values.clip(-value_clip, value_clip), law.weights)
        if no_spread:
            law = Atoms.of(law.mean)
        prediction = self.prediction
        support = prediction.support if narrow_support else prediction.wide_support
        if support is None:
            return quantile_projection(law, prediction.strata, kappa)
        if loses_mass:
            places = np.interp(law.values, support, np.arange(len(support)))
            kept = np.abs(places - np.rint(places)) > _ON_ATOM
            if law.weights[kept].sum() < 1e-6:
                return None
            law = Atoms(law.values[kept], law.weights[kept] / law.weights[kept].sum())
        return categorical_projection(law, support)

    def _max_by_atom(self, laws: tuple[Atoms, ...], over: str) -> Atoms:
        if over == "quantiles":
            return Atoms.of(np.max([strata_means(law, self.prediction.strata) for law in laws], axis=0))
        values = np.unique(np.concatenate([law.values for law in laws]))
        weights = np.array([np.bincount(values.searchsorted(law.values), law.weights, len(values)) for law in laws])
        best = (weights * values if over == "products" else weights).argmax(axis=0)
        chosen = weights[best, np.arange(len(values))]
        return Atoms(values, chosen / chosen.sum()) if chosen.any() else laws[0]

    def _other_rows(self, mixed: tuple[str, ...], data_share: float) -> dict[tuple[float, ...], float]:
        """The chance of each combination of the `mixed` parts in a random row."""
        chances: dict[tuple[float, ...], float] = defaultdict(float)
        for by_action in self.env.P.values():
            ranked = sorted(by_action.values(), key=lambda outcomes: sum(p * reward for p, _, reward, _ in outcomes))
            for share, outcomes in ((data_share, ranked[0]), (1 - data_share, ranked[-1])):
                for p, next_state, reward, ended in outcomes:
                    row = {"reward": reward, "ending": ended, "next state": next_state}
                    chances[tuple(row[name] for name in mixed)] += share * p / len(self.env.P)
        return chances


class _Induction:
    """One update's backward induction."""

    def __init__(self, shared: FixedPoints, update: Update, luck: float) -> None:
        self.shared = shared
        self.env = shared.env
        self.update = update
        self.luck = luck
        self.by_state: dict[int, tuple[Atoms, ...]] = {}

    def laws(self) -> list[list[Atoms]]:
        return [list(self.action_laws(state)) for state in self.env.P]

    def action_laws(self, state: int) -> tuple[Atoms, ...]:
        if state not in self.by_state:
            table = self.env.P[state]
            if table[0] == table[len(table) - 1]:
                self.by_state[state] = (self.law(state, 0),) * len(table)
            else:
                self.by_state[state] = tuple(self.law(state, action) for action in table)
        return self.by_state[state]

    def law(self, state: int, action: int) -> Atoms:
        update = self.update
        branches = self.mixed_branches(state, action) if update.mixed else self.branches(state, action, update.steps)
        merged: dict[tuple[float, float, Atoms], float] = defaultdict(float)
        for p, reward, discount, law in branches:
            merged[reward, discount, law] += p
        distinct = tuple((p, *target) for target, p in merged.items())
        fitted = self.shared.target(
            distinct,
            self.luck if len(distinct) > 1 else 0.0,
            update.kappa,
            update.value_clip,
            update.narrow_support,
            update.loses_mass,
            update.no_spread,
        )
        return fitted or self.shared.prediction.greedy_laws[state]  # with no gradient, any prediction stays

    def branches(self, state: int, action: int, steps: int) -> Iterator[Branch]:
        """The ways in which a target of up to `steps` rewards can turn out."""
        update = self.update
        for p, next_state, raw_reward, ended in self.env.P[state][action]:
            reward = update.reward(raw_reward)
            if ended:
                for share, law in self.after_end(next_state):
                    yield p * share, reward, update.gamma, law
                continue
            cut = float(self.env.cut_chances[state])
            if cut:
                yield p * cut, reward, update.gamma, _NOTHING if update.cut_is_end else self.bootstrap(next_state)
            for share, law, next_action in self.next_actions(next_state):
                chance = p * (1 - cut) * share
                early = 1.0 if steps == 1 else update.early_share
                if early:
                    yield chance * early, reward, update.gamma, self.bootstrap(next_state, law)
                if early == 1:
                    continue
                chance *= 1 - early
                for later, later_reward, discount, law in self.branches(next_state, next_action, steps - 1):
                    yield chance * later, reward + update.gamma * later_reward, update.gamma * discount, law

    def mixed_branches(self, state: int, action: int) -> Iterator[Branch]:
        update = self.update
        for p, next_state, reward, ended in self.env.P[state][action]:
            for other, chance in self.shared.other_rows(update.mixed, update.data_share).items():
                row = {"reward": reward, "ending": ended, "next state": next_state}
                row.update(zip(update.mixed, other, strict=True))
                law = _NOTHING if row["ending"] else self.shared.prediction.greedy_laws[int(row["next state"])]
                yield p * chance, update.reward(row["reward"]), update.gamma, law

    def next_actions(self, state: int) -> list[tuple[float, Atoms, int]]:
        """The chance of each action that the target may take in `state`, its law, and the action."""
        update = self.update
        laws = self.action_laws(state)
        if laws[0] is laws[-1]:
            return [(1.0, laws[0], 0)]
        best = int((laws[1].mean > laws[0].mean) != update.minimises)
        worse_share = update.worse_share
        if update.temperature:
            worse_share = _soft_share(laws, update.temperature)
        chosen = [(1 - worse_share, laws[best], best), (worse_share, laws[1 - best], 1 - best)]
        return [each for each in chosen if each[0] > 0]

    def bootstrap(self, state: int, law: Atoms | None = None) -> Atoms:
        """What a target takes from `state`, given the law of the action that it chose there."""
        update = self.update
        laws = self.action_laws(state)
        law = law or self.next_actions(state)[0][1]
        if update.max_over and laws[0] is not laws[-1]:
            worse = int(laws[1].mean < laws[0].mean)
            worse_law = self.shared.prediction.laws[state][worse] if update.own_worse_law else laws[worse]
            law = self.shared.max_by_atom((laws[1 - worse], worse_law), update.max_over)
        bonus = update.bonus
        if update.temperature:
            share = _soft_share(laws, update.temperature)
            bonus = -update.temperature * (share * math.log(share) + (1 - share) * math.log(1 - share))
        is_last = self.env.P[state][0][0][3]
        reached = update.lag[0] if is_last else update.lag[1] / update.lag[0]
        return self.shared.altered(law, update.dropped, update.mean_target, bonus, reached)

    def after_end(self, last_state: int) -> list[tuple[float, Atoms]]:
        """The laws that a terminal step bootstraps from, and their chances."""
        update = self.update
        if not update.after_end:
            return [(1.0, _NOTHING)]
        starts = {last_state: 1.0} if update.after_end == "last" else dict(enumerate(self.env.initial_state_distrib))
        laws = tuple(self.shared.prediction.greedy_laws[state] for state in starts)
        law = self.shared.mixture(tuple(starts.values()), laws)
        return [(1.0, self.shared.altered(law, update.dropped, update.mean_target, update.bonus, 1.0))]


def _altered(law: Atoms, dropped: float, mean_only: bool, bonus: float, factor: float) -> Atoms:
    if dropped:
        law = Atoms(law.rising.values, np.diff(np.minimum(law.cumulative / (1 - dropped), 1)))
    if mean_only:
        law = Atoms.of(law.mean)
    return law.scaled(factor, bonus) if bonus or factor != 1 else law


def _soft_share(laws: tuple[Atoms, ...], temperature: float) -> float:
    """The chance of the worse of two actions under a softmax."""
    return 1 / (1 + math.exp(min(abs(laws[0].mean - laws[-1].mean) / temperature, 50)))


def _tilted(shares: list[float], luck: float) -> list[float]:
    """The frequencies of rising outcomes, if each cumulative one falls `luck` deviations of a single draw short."""
    if not luck:
        return shares
    cumulative = np.cumsum([0, *shares]).clip(0, 1)
    tilted = np.maximum.accumulate((cumulative - luck * np.sqrt(cumulative * (1 - cumulative))).clip(0, 1))
    return list(np.diff(tilted))
