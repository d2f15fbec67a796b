"""The expected and the found quantile function in each state of the probe."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from distlqr.analytic import CostDistribution
from distlqr.analytic.atoms import Atoms, midpoints
from distlqr.experiments.output import figures

_COLUMNS = 5
_LEVELS = midpoints(400)


@dataclass(frozen=True)
class Panel:
    """One state and action. `found` is in the user's sign, as is `explained`, the fixed point of the findings."""

    title: str
    is_wrong: bool
    true_cost: CostDistribution
    found: Atoms
    explained: Atoms | None


def picture(panels: Sequence[Panel], rewards: bool, bound: float, findings: str) -> Figure:
    """`bound` is the largest true return, and `findings` labels their fixed point."""
    rows = math.ceil((len(panels) + 1) / _COLUMNS)
    figure, axes = figures.panels(_COLUMNS, rows, height=2.1)
    figure.set_figwidth(2.3 * _COLUMNS)
    reach = max(abs(panel.found.quantiles(_LEVELS[[8, -9]])).max() for panel in panels)
    limit = 1.05 * min(max(bound, reach), 5 * bound)
    for each, panel in zip(axes, panels, strict=False):
        exact = -panel.true_cost.isf(_LEVELS) if rewards else panel.true_cost.ppf(_LEVELS)
        each.plot(_LEVELS, exact, **{**figures.EXACT, "label": "expected"})
        each.plot(_LEVELS, panel.found.quantiles(_LEVELS), color="C0", linewidth=2.2, label="found")
        if panel.explained is not None:
            explained = panel.explained.quantiles(_LEVELS)
            each.plot(_LEVELS, explained, color="C1", linewidth=1.1, label=findings.replace(" + ", "\n+ "))
        title = f"{panel.title}: wrong" if panel.is_wrong else panel.title
        each.set_title(title, color="firebrick" if panel.is_wrong else "black", fontsize=10)
        each.set(xlim=(0, 1), ylim=(-limit, limit), xticks=(0, 0.5, 1))
    for each in axes[len(panels) :]:
        each.axis("off")
    axes[len(panels)].legend(*axes[0].get_legend_handles_labels(), loc="center", frameon=False)
    figure.supxlabel("quantile level", fontsize=10)
    figure.supylabel("return" if rewards else "cost", fontsize=10)
    return figure
