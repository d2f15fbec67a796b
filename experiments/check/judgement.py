"""From figures and their intervals to the card's words, and to a verdict."""

from dataclasses import dataclass

import numpy as np

from distlqr.experiments.evaluation.findings import LEAST_TAIL_RATIO, MEAN_TOLERANCE, SPREAD_TOLERANCE
from distlqr.experiments.settings import worst

from .statistics import Comparison, Estimate
from .statistics.residuals import LEAST_SEEN

PASSED = "passed"
FAILED = "failed"
UNDECIDED = "cannot tell"
WITHIN = "within tolerance"
NEAR = "small fault at most"
EXPLAINED = "due to the findings"
FEW_ATOMS = "too few atoms"
FEW_OUTCOMES = "too few outcomes"
_OPEN = (UNDECIDED, FEW_ATOMS, FEW_OUTCOMES)
LEAST_FOR_FINDING = 5  # independent queries or episodes
LEAST_FOR_PASS = {"branches": 16, "episodes": 30}
LEAST_IN_TAIL = 10  # independent outcomes beyond the CVaR's level, for a pass


@dataclass(frozen=True)
class Rule:
    """A finding needs the whole interval outside `tolerance`, and a pass needs it inside `limits`.

    `words` are for a figure that is too low and too high. A `last_resort` counts only if nothing else is found.
    """

    label: str
    words: tuple[str, str]
    tolerance: tuple[float, float]
    limits: tuple[float, float]
    ratio: bool = False
    last_resort: bool = False

    def read(self, estimate: Estimate) -> str:
        if estimate.high < self.tolerance[0]:
            return self.words[0]
        if estimate.low > self.tolerance[1]:
            return self.words[1]
        if self.tolerance[0] <= estimate.low and estimate.high <= self.tolerance[1]:
            return WITHIN
        return NEAR if self.limits[0] < estimate.low and estimate.high < self.limits[1] else UNDECIDED


RULES = {
    "mean_bias": Rule(
        "error of the mean, in IQRs",
        ("mean too low", "mean too high"),
        (-MEAN_TOLERANCE, MEAN_TOLERANCE),
        (-0.2, 0.2),
    ),
    "mean_miss": Rule(
        "its scatter over states, in IQRs", ("", "mean unsteady"), (-np.inf, 2 * MEAN_TOLERANCE), (-np.inf, 0.25)
    ),
    "spread_ratio": Rule(
        "width, predicted / realised",
        ("too narrow", "too wide"),
        (1 - SPREAD_TOLERANCE, 1 + SPREAD_TOLERANCE),
        (0.75, 1.33),
        ratio=True,
    ),
    "tail_ratio": Rule(
        "reach of the worst {tail}, likewise",
        ("tail cut off", "tail too heavy"),
        (LEAST_TAIL_RATIO, 1.15),
        (0.8, 1.25),
        ratio=True,
    ),
    "cvar_bias": Rule(
        "error of the CVaR, in reaches",
        ("CVaR too low", "CVaR too high"),
        (-0.13, 0.13),
        (-0.25, 0.25),
        last_resort=True,
    ),
    "spread_miss": Rule(
        "scatter of the width over states",
        ("", "wrong shape"),
        (-np.inf, 2 * SPREAD_TOLERANCE),
        (-np.inf, 0.4),
        last_resort=True,
    ),
    "shape_gap": Rule("W1 / W1 of a point", ("", "wrong shape"), (-np.inf, 0.25), (-np.inf, 0.6), last_resort=True),
}
_OF_THE_TAIL = ("tail_ratio", "cvar_bias")


@dataclass(frozen=True)
class Judgement:
    """`figures` are in the user's sign. `readings` has a finding, or other words, for each that has a rule."""

    figures: dict[str, Estimate]
    readings: dict[str, str]
    findings: tuple[str, ...]
    verdict: str


def judge(comparison: Comparison, method: str, sign: int) -> Judgement:
    """`sign` is -1 if the user's values are returns, and 1 if they are costs."""
    figures = _shown(comparison.estimates, sign)
    readings = {name: _reading(name, figures[name], comparison, method) for name in RULES if name in figures}
    found = [name for name, reading in readings.items() if reading in RULES[name].words]
    if comparison.if_deterministic is not None:
        confirmed = _shown(comparison.if_deterministic.estimates, sign)
        words = {RULES[name].read(confirmed[name]) for name in RULES if name in confirmed}
        readings |= {name: UNDECIDED for name in found if readings[name] not in words}
        found = [name for name in found if readings[name] != UNDECIDED]

    # Any other fault also moves the figures of last resort, and a biased mean scatters. Those say nothing new then.
    causes = [
        name for name in found if not RULES[name].last_resort and not (name == "mean_miss" and "mean_bias" in found)
    ]
    if causes:
        readings |= {name: EXPLAINED for name in found if name not in causes}
    findings = tuple(dict.fromkeys(readings[name] for name in causes or found))
    verdict = FAILED if findings else UNDECIDED if set(_OPEN) & set(readings.values()) else PASSED
    return Judgement(figures, readings, findings, verdict)


def _reading(name: str, figure: Estimate, comparison: Comparison, method: str) -> str:
    """The rule's words, as far as the critic's atoms and the data can bear them."""
    tail = 1 - comparison.level + 1e-9
    of_the_tail = name in _OF_THE_TAIL and not comparison.deterministic
    if of_the_tail and 2 * (1 - comparison.top_level) > tail:  # one atom weighs more than the tail
        return FEW_ATOMS
    reading = RULES[name].read(figure)
    if reading in RULES[name].words:
        return reading if comparison.clusters >= LEAST_FOR_FINDING else UNDECIDED
    if comparison.clusters < LEAST_FOR_PASS[method] or min(comparison.seen.mean, comparison.seen.spread) < LEAST_SEEN:
        return UNDECIDED
    return FEW_OUTCOMES if of_the_tail and comparison.outcomes * tail < LEAST_IN_TAIL else reading


def label(name: str, level: float) -> str:
    return RULES[name].label.format(tail=worst(level))


def _shown(estimates: dict[str, Estimate], sign: int) -> dict[str, Estimate]:
    figures = {name: estimate for name, estimate in estimates.items() if name not in ("spread", "iqr")}
    for name, estimate in figures.items():
        if name in ("mean_bias", "cvar_bias", "mean", "cvar"):
            figures[name] = estimate.map(lambda value: sign * value)
        elif name.startswith("coverage"):
            figures[name] = estimate.map(lambda value: min(max(value, 0), 1))
        elif name in RULES and RULES[name].ratio:
            figures[name] = estimate.map(lambda value: np.inf if value > 700 else np.exp(value))
        else:
            figures[name] = estimate.map(lambda value: max(value, 0))
    return figures
