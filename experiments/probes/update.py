"""A distributional TD update, right or faulty, and its fixed point on the probe.

Episodes have no loops, so backward induction gives the fixed point. A few faults bootstrap from states that do not
follow, and so make loops, which a short training run may not settle. There the critic's own prediction stands for the
next state's law. At the fixed point the two are the same.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from distlqr.analytic.atoms import Atoms
from distlqr.analytic.projections import categorical_projection, quantile_projection, strata_means
from distlqr.envs.probe import GAMMA, INDEX, ProbeEnv

from .prediction import FINE, Prediction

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
    after_cut
        Whether a cut step bootstraps from the next episode's first state.
    source
        Where a target bootstraps: "" where its steps end, at the state after the "first", or at the one "before".
    discounting
        How a longer target discounts: "", only "once", by the "full" power even if cut, or its rewards "never".
    crosses
        What a longer target runs on through: "", all "ends", only "cuts", or all ends but with their "flags" kept.
    no_bootstrap
        Whether the target is its rewards alone.
    autoreset
        Whether the step from an episode's last observation to the next one's first is stored, with no reward.
    doubles_mass
        Where a target on an atom is counted twice: "", "on" that atom, or "beside" it.
    no_spread, one_level
        Whether all atoms learn the mean, or the median.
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
    lag, factor
        Marks that are not among the findings. `lag` is the share that the values of the last steps, of those before
        them, and so on, have reached in the target network. `factor` multiplies the rewards.
    """

    gamma: float = GAMMA
    steps: int = 1
    early_share: float = 0.0
    worse_share: float = 0.0
    after_end: str = ""
    cut_is_end: bool = False
    after_cut: bool = False
    source: str = ""
    discounting: str = ""
    crosses: str = ""
    no_bootstrap: bool = False
    autoreset: bool = False
    mean_target: bool = False
    max_over: str = ""
    own_worse_law: bool = False
    mixed: tuple[str, ...] = ()
    data_share: float = 0.5
    kappa: float = 0.0
    loses_mass: bool = False
    doubles_mass: str = ""
    reward_clip: float = math.inf
    reward_sign: float = 0.0
    value_clip: float = math.inf
    narrow_support: bool = False
    bonus: float = 0.0
    temperature: float = 0.0
    dropped: float = 0.0
    negated: bool = False
    minimises: bool = False
    lag: tuple[float, ...] = ()
    factor: float = 1.0
    no_spread: bool = False
    one_level: bool = False

    @cached_property
    def fitting(self) -> "Update":
        """Only what decides how a critic fits its targets."""
        names = "kappa", "value_clip", "narrow_support", "loses_mass", "doubles_mass", "no_spread", "one_level"
        return Update(**{name: getattr(self, name) for name in names})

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
        self.max_by_atom = cache(self._max_by_atom)
        self.altered = cache(_altered)
        self.other_rows = cache(self._other_rows)
        self.next_episode = cache(self._next_episode)
        self.first_law = Atoms.mixture(env.initial_state_distrib, prediction.greedy_laws)
        self.last_observations = np.zeros(len(env.P))  # how often each state is one, for each visit to it
        for state in env.states:
            self.last_observations[INDEX[state.next_state]] += 1 if state.ends else state.cut_chance

    def laws(self, update: Update, luck: float = 0.0) -> list[list[Atoms]]:
        """By state and action. `luck` tilts every chance towards its better outcomes, as a finite sample may."""
        return _Induction(self, update, luck).laws()

    def _target(self, branches: tuple[Branch, ...], luck: float, update: Update) -> Atoms | None:
        """The critic's best fit to a mixture of targets, or None if none of their mass reaches it."""
        branches = tuple(sorted(branches, key=lambda branch: branch[1] + branch[2] * branch[3].mean))
        shares = _tilted([branch[0] for branch in branches], luck)
        law = Atoms.mixture(shares, [law.scaled(discount, reward) for _, reward, discount, law in branches])
        if update.value_clip < math.inf:
            law = Atoms(law.values.clip(-update.value_clip, update.value_clip), law.weights)
        if update.no_spread:
            law = Atoms.of(law.mean)
        prediction = self.prediction
        support = prediction.support if update.narrow_support else prediction.wide_support
        if support is None:
            return quantile_projection(law, 1 if update.one_level else prediction.strata, update.kappa)
        if update.loses_mass or update.doubles_mass:
            places = np.interp(law.values, support, np.arange(len(support)))
            on_atom = np.abs(places - np.rint(places)) <= _ON_ATOM
            shifts = {"": (), "on": (0, 0), "beside": (-1, 1)}[update.doubles_mass]
            moved = [np.interp(places[on_atom] + shift, np.arange(len(support)), support) for shift in shifts]
            weights = np.concatenate([law.weights[~on_atom], *[law.weights[on_atom]] * len(shifts)])
            if weights.sum() < 1e-6:
                return None
            law = Atoms(np.concatenate([law.values[~on_atom], *moved]), weights / weights.sum())
        return categorical_projection(law, support)

    def _next_episode(self, update: Update, steps: int) -> Atoms:
        """The rest of a target that has run on into a new episode, with `steps` rewards to go."""
        induction = _Induction(self, update, 0.0)
        branches = [
            (start * share * p, law.scaled(discount, reward))
            for state, start in enumerate(self.env.initial_state_distrib)
            if start
            for share, _, action in induction.next_actions(state)
            for p, reward, discount, law in induction.branches((state,), action, steps)
        ]
        return Atoms.of(strata_means(Atoms.mixture(*zip(*branches, strict=True)), FINE))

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
        branches = self.mixed_branches(state, action) if update.mixed else self.branches((state,), action, update.steps)
        if update.autoreset and (extra := self.shared.last_observations[state]):
            rows = [*branches, (extra, 0.0, update.gamma, self.shared.first_law)]
            branches = ((p / (1 + extra), reward, discount, law) for p, reward, discount, law in rows)
        merged: dict[tuple[float, float, Atoms], float] = defaultdict(float)
        for p, reward, discount, law in branches:
            merged[reward, discount, law] += p
        distinct = tuple((p, *target) for target, p in merged.items())
        fitted = self.shared.target(distinct, self.luck if len(distinct) > 1 else 0.0, update.fitting)
        return fitted or self.shared.prediction.greedy_laws[state]  # with no gradient, any prediction stays

    def branches(self, path: tuple[int, ...], action: int, steps: int) -> Iterator[Branch]:
        """The ways in which a target that has passed through the states of `path` can go on, for up to `steps`."""
        update = self.update
        gamma = update.gamma
        for p, next_state, raw_reward, ended in self.env.P[path[-1]][action]:
            reward = update.reward(raw_reward)
            cut = float(self.env.cut_chances[path[-1]])
            if ended or cut:
                full = gamma**steps if update.discounting == "full" else gamma
                yield p * (cut or 1), reward, full, self.after_episode(path, next_state, ended, steps - 1)
            if ended:
                continue
            for share, law, next_action in self.next_actions(next_state):
                chance = p * (1 - cut) * share
                early = 1.0 if steps == 1 else update.early_share
                if early:
                    yield chance * early, reward, gamma, self.bootstrap(path, next_state, law)
                if early == 1:
                    continue
                chance *= 1 - early
                for later, later_reward, discount, law in self.branches((*path, next_state), next_action, steps - 1):
                    total = reward + (1 if update.discounting == "never" else gamma) * later_reward
                    yield chance * later, total, discount * (1 if update.discounting == "once" else gamma), law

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
        laws = self.next_laws(state)
        if laws[0] is laws[-1]:
            return [(1.0, laws[0], 0)]
        best = int((laws[1].mean > laws[0].mean) != update.minimises)
        worse_share = update.worse_share
        if update.temperature:
            worse_share = _soft_share(laws, update.temperature)
        chosen = [(1 - worse_share, laws[best], best), (worse_share, laws[1 - best], 1 - best)]
        return [each for each in chosen if each[0] > 0]

    def next_laws(self, state: int) -> tuple[Atoms, ...]:
        if not self.update.crosses:
            return self.action_laws(state)
        table = self.env.P[state]
        prediction = self.shared.prediction
        return (prediction.greedy_laws[state],) if table[0] == table[len(table) - 1] else tuple(prediction.laws[state])

    def bootstrap(self, path: tuple[int, ...], state: int, law: Atoms | None = None) -> Atoms:
        """What a target takes from `state`, at the end of `path`, given the law of the action that it chose there."""
        update = self.update
        if update.no_bootstrap:
            return _NOTHING
        if update.source:
            state = (*path, state)[1 if update.source == "first" else -2]
            law = None
            if state == path[0]:
                return self.own_law(self.shared.prediction.greedy_laws[state])
        laws = self.next_laws(state)
        law = law or self.next_actions(state)[0][1]
        if update.max_over and laws[0] is not laws[-1]:
            worse = int(laws[1].mean < laws[0].mean)
            worse_law = self.shared.prediction.laws[state][worse] if update.own_worse_law else laws[worse]
            law = self.shared.max_by_atom((laws[1 - worse], worse_law), update.max_over)
        bonus = update.bonus
        if update.temperature:
            share = _soft_share(laws, update.temperature)
            bonus = -update.temperature * (share * math.log(share) + (1 - share) * math.log(1 - share))
        reached = 1.0
        if update.lag:
            depth = self.depth(state)
            reached = update.lag[depth] / (1, *update.lag)[depth]
        return self.shared.altered(law, update.dropped, update.mean_target, bonus, reached)

    def after_episode(self, path: tuple[int, ...], last_state: int, ended: bool, steps: int) -> Atoms:
        """What follows in a target when its episode has `ended` or been cut, with `steps` rewards still to go."""
        update = self.update
        shared = self.shared
        if steps and update.crosses and not (ended and update.crosses == "cuts"):
            is_flagged = update.crosses == "flags" and (ended or update.cut_is_end)
            return shared.next_episode(replace(update, no_bootstrap=update.no_bootstrap or is_flagged), steps)
        if update.no_bootstrap or (not update.after_end if ended else update.cut_is_end):
            return _NOTHING
        if update.after_end == "next episode" if ended else update.after_cut:
            return self.own_law(shared.first_law)
        return self.own_law(shared.prediction.greedy_laws[last_state]) if ended else self.bootstrap(path, last_state)

    def own_law(self, law: Atoms) -> Atoms:
        """One of the critic's own laws, as a target takes it."""
        return self.shared.altered(law, self.update.dropped, self.update.mean_target, self.update.bonus, 1.0)

    def depth(self, state: int) -> int:
        """The number of steps after the one from `state`."""
        _, next_state, _, ended = self.env.P[state][0][0]
        return 0 if ended else 1 + self.depth(next_state)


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
