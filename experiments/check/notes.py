"""What a report says in sentences: why it cannot tell, what it assumed, and what a check cannot show."""

import math

from distlqr.experiments.evaluation import findings
from distlqr.experiments.settings import worst

from .judgement import FEW_ATOMS, FEW_OUTCOMES, LEAST_FOR_PASS, LEAST_IN_TAIL, UNDECIDED, Judgement, label
from .statistics import Comparison
from .statistics.residuals import LEAST_SEEN

_FEW_QUANTILES = 200
_CVAR = "small errors of the mean, the width and the tail add up here. Train for longer, and use more atoms"
REMEDIES = {
    **findings.REMEDIES,
    "tail too heavy": (
        "the critic predicts bad outcomes that do not happen. Look for outer quantiles that have strayed, for mass at "
        "the edge of the support, and for targets that hold the mishaps of exploration"
    ),
    "CVaR too low": _CVAR,
    "CVaR too high": _CVAR,
    "wrong shape": (
        "the laws are off, though not clearly in their average mean, width or tail. Look at the pictures, and use a "
        "head that can show skew and several modes, with a spread that depends on the state"
    ),
}
REFIT = "Or keep the policy: fit_critic fits it a new critic, and estimate_return gives its risk with no critic."
_CANNOT_SHOW = {
    "branches": (
        "It covers the states that this policy visits and the actions that it takes there, and no others.",
        "Rollouts from one state share all that the observation hides. On a partly observed task they are narrower "
        "than the law that a critic can know; check_episodes is the fair check there.",
    ),
    "episodes": (
        "Episodes can check only the policy that made them, and only if they were not chosen by their outcome.",
        "With one return for each step, errors that cancel over states are found only if the prediction, the "
        "observation, the action or the step before predicts them. Errors of the mean also count as a lack of width.",
    ),
}


def doubt(comparison: Comparison, judgement: Judgement, method: str) -> str:
    """Why the verdict is "cannot tell", and what would settle it."""
    unit = "queries" if method == "branches" else "episodes"
    if comparison.clusters < LEAST_FOR_PASS[method]:
        return (
            f"The data count as {comparison.clusters:.0f} independent {unit}, and a pass needs at least "
            f"{LEAST_FOR_PASS[method]}."
        )
    seen = min(comparison.seen.mean, comparison.seen.spread)
    if seen < LEAST_SEEN:
        return (
            f"The episodes are cut so early that only {seen:.0%} of the returns was realised, and the critic supplied "
            f"the rest. That can show a fault but cannot rule one out: a pass needs {LEAST_SEEN:.0%}."
        )
    level = comparison.level
    more = "Raise queries or rollouts" if method == "branches" else "More episodes would narrow it"
    if comparison.if_deterministic is not None and judgement.readings["spread_ratio"] == UNDECIDED:
        return (
            "The returns stray from the predictions, and the critic's spread is not shown to match that. These data "
            "cannot tell whether it is noise, which the critic misses, or its own error where nothing is random. From "
            "logs, check_critic may settle it; otherwise, more queries or a closer fit of the mean."
        )
    if FEW_ATOMS in judgement.readings.values():
        return (
            f"The critic's {_atoms(comparison)} equally weighted atoms are too few for the mean of the worst "
            f"{worst(level)}, which needs {math.ceil(1 / (1 - level) - 1e-6)}. Use more, or check it at a lower level."
        )
    if FEW_OUTCOMES in judgement.readings.values():
        return (
            f"The data hold about {comparison.outcomes * (1 - level):.2g} independent outcomes among the worst "
            f"{worst(level)}, and a pass needs {LEAST_IN_TAIL}. {more}."
        )
    unsettled = "; ".join(label(name, level) for name, reading in judgement.readings.items() if reading == UNDECIDED)
    return f"Nothing is shown to be wrong, but an interval is too wide to rule out a large fault ({unsettled}). {more}."


def observed(comparison: Comparison, method: str) -> list[str]:
    """What the data showed about themselves."""
    notes = []
    if comparison.deterministic:
        cause = (
            "All rollouts from a state gave the same return, so all the spread that the critic "
            "shows is error, and w1_vs_point is not defined."
            if method == "branches"
            else "The returns show no noise around the predictions."
        )
        notes.append(f"{cause} In place of the true spread, errors are measured against one of {comparison.floor:.3g}.")
    seen = min(comparison.seen.mean, comparison.seen.spread)
    if seen < 0.9:
        notes.append(
            f"Where an episode was cut, the critic's own prediction finished the return, so {seen:.0%} of it was "
            "realised. The judged figures are scaled up for that. The realised coverage and CVaR are not, and flatter "
            "the critic."
        )
    if comparison.top_level < 1 and 1 < _atoms(comparison) <= _FEW_QUANTILES and not comparison.deterministic:
        notes.append(
            f"The critic's {_atoms(comparison)} equally weighted atoms say nothing about the worst "
            f"{100 * (1 - comparison.top_level):.2g}% of outcomes. What lies there counts against its CVaR."
        )
    return notes


def _atoms(comparison: Comparison) -> int:
    return round(0.5 / (1 - comparison.top_level))


def cannot_show(method: str, draws: int | None) -> list[str]:
    """`draws` is the number of rollouts or episodes, or None if they were shown to draw no random number."""
    rare = [] if draws is None else [f"An outcome rarer than about 1 in {max(draws // 3, 2):,} may not have occurred."]
    return [
        *_CANNOT_SHOW[method],
        *rare,
        "By default a time limit cuts an episode but not its return. If the critic counts only the steps before the "
        "limit, give check_critic limit_ends_return=True, or mark the logs' last steps as terminal.",
    ]
