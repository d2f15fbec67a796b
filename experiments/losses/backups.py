"""The ways to make a one-step target, right and wrong, and the search for the one that a loss uses."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distlqr.analytic.validation import Array

from .findings import UNEXPLAINED, Finding
from .reader import Reader
from .rows import Law, Row, column, in_words, means


@dataclass(frozen=True)
class Backup:
    """How a target is made. The defaults are right, and `_suspects` puts each other value into words."""

    reward_factor: float = 1.0
    reward_sign: bool = False
    reward_clip: float = math.inf
    value_clip: float = math.inf
    after_end: float = 0.0
    before_end: float = 1.0
    gamma: float | None = None
    gamma_power: float = 1.0
    discounts_reward: bool = False
    choice: str = "greedy"
    mean_only: bool = False
    blur: float = 0.0
    bonus: float = 0.0
    dropped: int = 0
    least_probability: float = 0.0
    times_support: bool = False

    def target(self, rows: Sequence[Row]) -> Law:
        values, weights = self._next_law(rows)
        if self.dropped:
            kept = values.shape[1] - self.dropped
            weights = np.broadcast_to((np.arange(values.shape[1]) < kept) / kept, values.shape)
        if self.mean_only:
            values = np.broadcast_to(means((values, weights))[:, None], values.shape)
        if self.times_support:
            weights = weights * values
        gammas = column(rows, "gamma") ** self.gamma_power if self.gamma is None else self.gamma
        rewards = self.reward_factor * column(rows, "reward").clip(-self.reward_clip, self.reward_clip)
        if self.reward_sign:
            rewards = np.sign(rewards)
        if self.discounts_reward:
            rewards = gammas * rewards
        discounts = gammas * np.where(column(rows, "terminated"), self.after_end, self.before_end)
        values = rewards[:, None] + discounts[:, None] * (values + self.bonus)
        return values.clip(-self.value_clip, self.value_clip), weights

    def _next_law(self, rows: Sequence[Row]) -> Law:
        values = column(rows, "next_values")
        weights = np.maximum(column(rows, "next_weights"), self.least_probability)
        if self.choice == "average":
            return values.mean(axis=1), weights.mean(axis=1)
        if self.choice == "max":
            return values.max(axis=1), weights.max(axis=1)
        scores = (values * weights).sum(axis=2)
        actions = {"greedy": scores.argmax(axis=1), "least": scores.argmin(axis=1), "taken": column(rows, "action")}
        chosen = np.arange(len(rows)), actions[self.choice]
        return values[chosen], weights[chosen]


@dataclass(frozen=True)
class Suspect:
    """A fault, as the fields of `Backup` that it changes."""

    name: str
    words: str
    changes: Mapping[str, Any]


def _suspect(name: str, words: str, **changes: Any) -> Suspect:
    return Suspect(name, words, changes)


def _suspects(rows: Sequence[Row], found: Law, categorical: bool) -> Iterator[Suspect]:
    """The faults worth trying. Their parameters are solved from the targets that were `found`."""
    yield _suspect("ignores-termination", "the target bootstraps past a terminal state", after_end=1)
    yield _suspect("ignores-termination", "the flag terminated is inverted", after_end=1, before_end=0)
    yield _suspect("wrong-discount", "the reward is discounted too", discounts_reward=True)
    yield _suspect("wrong-sign", "rewards are learned as if they were costs", reward_factor=-1)
    yield _suspect("wrong-sign", "the next action is the one of least return", choice="least")
    yield _suspect("clipped", "rewards are replaced by their sign", reward_sign=True)
    yield _suspect("mean-target", "the target holds the next state's mean, not its distribution", mean_only=True)
    yield _suspect("max-per-atom", "each atom of the target takes its own best action", choice="max")
    yield _suspect("off-policy-steps", "the next action is the one that was just taken", choice="taken")
    averaging = "off-policy-steps" if categorical else "max-per-atom"
    yield _suspect(averaging, "each atom of the target is averaged over the actions", choice="average")

    values, weights = found
    centres = means(found)
    cases = column(rows, "case")
    for case in ("discount", "other-discount"):
        first, second = np.flatnonzero(cases == case).tolist()
        gamma = rows[first].gamma
        high, low = means(Backup().target([rows[first], rows[second]]))
        used = gamma * (centres[first] - centres[second]) / (high - low)
        if used > 0:
            power = math.log(used, gamma)
            yield _suspect("wrong-discount", f"the discount is gamma ** {power:.2g}", gamma_power=power)
        yield _suspect("wrong-discount", f"the discount is {used:.3g}, whatever gamma is", gamma=used)
        bonus = (centres[first] - high) / gamma
        if case == "discount" and abs(centres[0] - rows[0].reward) < 0.1 * abs(bonus):  # or else the reward is wrong
            yield _suspect("entropy-bonus", f"{bonus:+.2g} is added to the next state's value", bonus=bonus)
    factor = centres[2] / rows[2].reward
    yield _suspect(UNEXPLAINED, f"rewards are multiplied by {factor:.3g}", reward_factor=factor)
    for bound in np.abs([*centres[cases == "large-reward"], values.min(), values.max()]):
        yield _suspect("clipped", f"rewards are clipped at {bound:.3g}", reward_clip=bound)
        yield _suspect("clipped", f"targets are clipped at {bound:.3g}", value_clip=bound)

    atoms = values.shape[1]
    if categorical:
        yield _suspect("extra-mass", "the next probabilities are multiplied by the support", times_support=True)
        for least in (1e-4, 1e-3, 1e-2):
            yield _suspect("dead-gradient", f"the next probabilities are clamped at {least:g}", least_probability=least)
        places = np.arange(atoms), weights[0]
        variance = means(((places[0] - means(places)) ** 2, weights[0])) - 1 / 12  # less that of rounding to a bin
        if variance > 0.2:
            words = "the target is the next state's mean, smoothed over the atoms"
            yield _suspect("mean-target", words, mean_only=True, blur=math.sqrt(variance))
    elif "spread" in cases:
        spread = list(cases).index("spread")
        above = int((Backup().target([rows[spread]])[0] > values[spread].max()).sum())
        for count in range(max(above - 2, 1), min(above + 1, atoms)):
            words = f"the best {count} of the target's {atoms} atoms are cut off"
            yield _suspect("dropped-quantiles", words, dropped=count)


class TargetSearch:
    """Reads the targets of `rows`, and names a fault only if it gives exactly the targets of one more case."""

    def __init__(self, reader: Reader, rows: Sequence[Row]) -> None:
        self._reader = reader
        self._rows = rows
        self._cases = column(rows, "case")
        self._expected = self.target(rows, ())
        self._found = reader.read(rows, self._expected)
        self.faults = self._search()

    def target(self, rows: Sequence[Row], faults: Sequence[Suspect]) -> Law:
        backup = Backup(**{field: value for fault in faults for field, value in fault.changes.items()})
        return self._reader.represented(backup.target(rows), backup.blur)

    def findings(self) -> dict[str, list[Finding]]:
        """By case."""
        findings: dict[str, list[Finding]] = {str(case): [] for case in self._cases}
        left = self._errors(self.faults) > 1
        for fault in self.faults:
            explained = (self._errors([other for other in self.faults if other is not fault]) > 1) & ~left
            for case, row in self._first_rows(explained).items():
                findings[case].append(self._finding(fault.name, fault.words, row))
        masses = self._found[1].sum(axis=1), self.target(self._rows, self.faults)[1].sum(axis=1)
        surplus = np.abs(masses[0]) - np.abs(masses[1] / masses[1][0] if masses[1][0] else masses[1])
        can_name = True  # after one target that makes no sense, the masses of others mean little
        for case, row in self._first_rows(left).items():
            excess = surplus[0 if left[0] else row]  # the first row sets the scale of all the others
            can_name &= abs(excess) > 0.01
            if not can_name:
                finding = self._finding(UNEXPLAINED, "the target is wrong, in a way that fits no known fault", row)
            elif excess < 0:
                finding = self._finding("lost-mass", "the projection loses mass", row)
            else:
                finding = self._finding("extra-mass", "the projection counts some mass twice", row)
            findings[case].append(finding)
        return findings

    def _search(self) -> list[Suspect]:
        faults: list[Suspect] = []
        wrong = self._wrong_cases(self._errors(faults))
        suspects = list(_suspects(self._rows, self._found, self._reader.kind == "categorical")) if wrong else []
        while wrong:
            trials = [(suspect, self._errors([*faults, suspect])) for suspect in suspects]
            helpful = [(suspect, errors) for suspect, errors in trials if self._wrong_cases(errors) < wrong]
            if not helpful:
                break
            best, errors = min(helpful, key=lambda trial: (trial[1] > 1).sum())
            faults.append(best)
            wrong = self._wrong_cases(errors)
            suspects = [suspect for suspect in suspects if not suspect.changes.keys() & best.changes.keys()]
        return faults

    def _errors(self, faults: Sequence[Suspect]) -> Array:
        return self._reader.errors(self._rows, self._found, self.target(self._rows, faults))

    def _wrong_cases(self, errors: Array) -> set[str]:
        return set(self._cases[errors > 1])

    def _first_rows(self, marked: Array) -> dict[str, int]:
        first: dict[str, int] = {}
        for row in np.flatnonzero(marked).tolist():
            first.setdefault(self._rows[row].case, row)
        return first

    def _finding(self, name: str, words: str, row: int) -> Finding:
        expected, found = (in_words((values[row], weights[row])) for values, weights in (self._expected, self._found))
        evidence = str(self._rows[row]), f"Expected target: {expected}.", f"Found target: {found}."
        return Finding(name, words, evidence, self._reader.advice if name == UNEXPLAINED else "")
