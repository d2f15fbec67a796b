"""From figures and their intervals to the card's words, and to a verdict."""

from dataclasses import dataclass

import numpy as np

from distlqr.experiments.evaluation.findings import LEAST_TAIL_RATIO, MEAN_TOLERANCE, SPREAD_TOLERANCE

from .statistics import Comparison, Estimate
from .statistics.residuals import LEAST_SEEN

PASSED = "passed"
FAILED = "failed"
UNDECIDED = "cannot tell"
FINE = "no large fault"
LEAST_FOR_FINDING = 5  # independent queries or episodes
LEAST_FOR_PASS = {"branches": 16, "episodes": 30}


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
        return FINE if self.limits[0] < estimate.low and estimate.high < self.limits[1] else UNDECIDED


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
        "reach of the worst 5%, likewise", ("tail cut off", ""), (LEAST_TAIL_RATIO, np.inf), (0.8, np.inf), ratio=True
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


@dataclass(frozen=True)
class Judgement:
    """`figures` are in the user's sign. `readings` has a finding, `FINE` or `UNDECIDED` for each that has a rule."""

    figures: dict[str, Estimate]
    readings: dict[str, str]
    findings: tuple[str, ...]
    verdict: str


def judge(comparison: Comparison, method: str, sign: int) -> Judgement:
    """`sign` is -1 if the user's values are returns, and 1 if they are costs."""
    figures = _shown(comparison.estimates, sign)
    readings = {name: rule.read(figures[name]) for name, rule in RULES.items() if name in figures}
    if comparison.clusters < LEAST_FOR_FINDING:
        readings = dict.fromkeys(readings, UNDECIDED)
    enough = comparison.clusters >= LEAST_FOR_PASS[method]
    seen = min(comparison.seen.mean, comparison.seen.spread) >= LEAST_SEEN
    if not (enough and seen):
        readings = {name: UNDECIDED if reading == FINE else reading for name, reading in readings.items()}

    # Any other fault also moves the figures of last resort, and a biased mean scatters. Those say nothing new then.
    if any(reading not in (FINE, UNDECIDED) for name, reading in readings.items() if not RULES[name].last_resort):
        readings |= {name: "" for name in readings if RULES[name].last_resort}
    if readings["mean_bias"] not in (FINE, UNDECIDED):
        readings["mean_miss"] = ""
    findings = tuple(dict.fromkeys(reading for reading in readings.values() if reading not in (FINE, UNDECIDED, "")))
    verdict = FAILED if findings else UNDECIDED if UNDECIDED in readings.values() else PASSED
    return Judgement(figures, readings, findings, verdict)


def _shown(estimates: dict[str, Estimate], sign: int) -> dict[str, Estimate]:
    figures = {name: estimate for name, estimate in estimates.items() if name not in ("spread", "iqr")}
    for name, estimate in figures.items():
        if name in ("mean_bias", "mean", "cvar"):
            figures[name] = estimate.map(lambda value: sign * value)
        elif name.startswith("coverage"):
            figures[name] = estimate.map(lambda value: min(max(value, 0), 1))
        elif name in RULES and RULES[name].ratio:
            figures[name] = estimate.map(lambda value: np.inf if value > 700 else np.exp(value))
        else:
            figures[name] = estimate.map(lambda value: max(value, 0))
    return figures
