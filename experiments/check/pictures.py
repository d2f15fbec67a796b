"""A check's two pictures, in the user's sign."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from distlqr.experiments.output.figures import panels

from .statistics import Comparison
from .statistics.comparison import CALIBRATION_LEVELS

_PREDICTED = "#d1495b"
_REALISED = "#30638e"
_TAIL = 0.1


def calibration(comparison: Comparison, sign: int) -> Figure:
    """How often the outcome fell below each predicted quantile; and how often in the predicted worst tail."""
    figure, (whole, tail) = panels(2)
    below = comparison.calibration
    _against_diagonal(whole, CALIBRATION_LEVELS, below if sign > 0 else 1 - below[::-1])
    whole.set(title="calibration", xlabel="level of the predicted quantile", ylabel="share of outcomes below it")
    shown = CALIBRATION_LEVELS <= _TAIL + 1e-9
    _against_diagonal(tail, CALIBRATION_LEVELS[shown], (1 - below[::-1])[shown])
    tail.set(title="the bad tail", xlabel="predicted chance of a worse outcome", ylabel="share that was worse")
    whole.legend(frameon=False)
    return figure


def examples(comparison: Comparison, method: str, sign: int) -> Figure:
    """The predicted and the realised CDF at the best, the median and the worst state, or tenth of the steps."""
    figure, axes = panels(len(comparison.examples))
    branched = method == "branches"
    for each, (name, example) in zip(axes, comparison.examples.items(), strict=True):
        realised = sign * example.realised
        predicted = sign * example.predicted
        each.ecdf(realised, color=_REALISED, linewidth=2.5, label="rollouts" if branched else "episodes")
        each.ecdf(predicted, color=_PREDICTED, linewidth=1.5, label="predicted")
        both = np.append(realised, predicted)
        margin = 0.05 * np.ptp(both) + 1e-3 * np.abs(both).max() or 1.0
        each.set(
            title=f"the {name} {'state' if branched else 'tenth of the steps'}",
            xlabel=f"discounted {'cost' if sign > 0 else 'return'}",
            xlim=(both.min() - margin, both.max() + margin),
        )
        each.locator_params("x", nbins=5)
        each.ticklabel_format(axis="x", useOffset=False)
    axes[0].set(ylabel="CDF")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def _against_diagonal(axes: Any, levels: Any, shares: Any) -> None:
    axes.plot(levels, levels, color="black", linestyle="--", linewidth=1, label="a right critic")
    axes.plot(levels, shares, color=_PREDICTED, linewidth=2, label="this critic")
