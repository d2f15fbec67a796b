"""The report card's pictures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from distlqr.analytic.atoms import Atoms
from distlqr.experiments.evaluation import Evaluation
from distlqr.experiments.output import figures
from distlqr.experiments.output.figures import OWN
from distlqr.experiments.output.standing import Standing
from distlqr.experiments.output.terminal import number

from .card import ReportCard

_CDF_POINTS = 200
_BINS = 40


def density_sheet(card: ReportCard, standing: Standing) -> Figure:
    """A typical query of every task, with the card's words."""
    words = card.findings_of(standing)
    columns = min(4, len(words))
    height = 2 + 0.15 * max(map(len, words.values()))
    figure = Figure(figsize=(max(2.93 * columns, 4), height * -(-len(words) // columns)), dpi=110, layout="constrained")
    for i, (task, found) in enumerate(words.items(), 1):
        axes = figure.add_subplot(-(-len(words) // columns), columns, i)
        _draw_density(axes, standing.on(task)[0]["densities"]["typical"])
        axes.set_title(
            f"{task}  {number(standing.means(task)[card.exam.score])}", loc="left", fontweight="bold", fontsize=11
        )
        axes.set_xlabel("\n".join(found), loc="left", fontsize=8.5, color=OWN)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def task_densities(row: Mapping[str, Any]) -> Figure:
    """A cheap, a typical and a costly query of one task and seed."""
    figure, panels = figures.panels(len(row["densities"]), height=2.3)
    for axes, (name, density) in zip(panels, row["densities"].items(), strict=True):
        _draw_density(axes, density)
        axes.set(title=f"a {name} query", xlabel="discounted cost")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def _draw_density(axes: Any, density: Mapping[str, Sequence[float]]) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.locator_params("x", nbins=4)
    axes.tick_params(labelsize=8)
    if "exact_cdf" in density:
        costs = np.linspace(density["ends"][0], density["ends"][1], len(density["exact_cdf"]))
        axes.fill_between(costs, density["learned_cdf"], color=OWN, alpha=0.45, linewidth=0, label="learned")
        axes.plot(costs, density["exact_cdf"], color="black", linewidth=1.3, label="exact")
        axes.set(yticks=[0, 1], ylim=(0, 1.05), xlim=costs[[0, -1]])
        axes.set_ylabel("CDF", fontsize=8, labelpad=-4)
        return
    edges = np.linspace(density["ends"][0], density["ends"][1], len(density["exact"]) + 1)
    axes.stairs(density["learned"], edges, fill=True, color=OWN, alpha=0.45, label="learned")
    axes.plot((edges[1:] + edges[:-1]) / 2, density["exact"], color="black", linewidth=1.3, label="exact")
    peak = max(density["exact"])
    axes.set(yticks=[], ylim=(0, 1.3 * np.clip(max(density["learned"]), peak, 2.5 * peak)), xlim=edges[[0, -1]])
    axes.spines["left"].set_visible(False)
    if not any(density["learned"]):
        axes.text(0.5, 0.88, "the learned law is out of view", transform=axes.transAxes, ha="center", color=OWN)


def densities(evaluation: Evaluation, cumulative: bool = False) -> dict[str, dict[str, list[float]]]:
    """The learned and the exact density, or CDF, evenly between `ends`, at a cheap, a typical and a costly query."""
    found = {}
    for name, query in figures.shown_states(evaluation.law).items():
        law = evaluation.law[query]
        values = evaluation.values[query]
        weights = evaluation.weights[query]
        low, high = law.ppf([0.002, 0.99])
        # The window takes in the learned law too, unless that would squeeze the exact one into a corner.
        learned_low, learned_high = Atoms(values, weights).quantiles(np.array([0.02, 0.9]))
        width = high - low or abs(high) or 1.0  # a point mass has none
        high = max(high, low + width / 15)
        ends = np.clip(learned_low, low - width, low) - width / 15, np.clip(learned_high, high, high + width)
        arrays: dict[str, Any] = {"ends": ends}
        if cumulative:
            costs = np.linspace(ends[0], ends[1] + width / 15, _CDF_POINTS)  # so that a point mass at the top shows
            arrays["ends"] = costs[[0, -1]]
            arrays["exact_cdf"] = law.cdf(costs)
            arrays["learned_cdf"] = (values <= costs[:, None]) @ weights
        else:
            edges = np.linspace(*ends, _BINS + 1)
            arrays["exact"] = np.diff(law.cdf(edges)) / np.diff(edges)
            arrays["learned"] = figures.binned(values, weights, edges)
        found[name] = {key: [float(f"{value:.5g}") for value in array] for key, array in arrays.items()}
    return found
