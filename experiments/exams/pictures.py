"""The report card's pictures."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from distlqr.experiments.evaluation import CONTROLS, Evaluation
from distlqr.experiments.output import figures
from distlqr.experiments.output.terminal import number

from .card import ReportCard
from .standings import Standing

_OWN = "#d1495b"
_LEARNER = "#30638e"
_CONTROL = "#999999"
_BINS = 40


def score_chart(card: ReportCard) -> Figure:
    """Each task's score on a logarithmic axis: this run's critics large, the shipped ones small."""
    legend_height = 0.25 + 0.215 * (len(card.standings) + 1 + len(card.baselines))
    figure = Figure(figsize=(11.7, max(1.3 + 0.27 * len(card.tasks), legend_height)), dpi=110, layout="constrained")
    axes = figure.subplots()
    rows = range(len(card.tasks))
    score = card.exam.score

    def draw(standing: Standing, figure_name: str, **style: Any) -> None:
        axes.plot([standing.means(task).get(figure_name, np.nan) for task in card.tasks], rows, linestyle="", **style)

    for i, standing in enumerate(card.standings):
        colour = f"C{i}" if i else _OWN
        draw(standing, score, marker="o", markersize=9, color=colour, label=figures.literal(standing.name), zorder=3)
    draw(card.standings[0], f"floor_{score}", marker="|", markersize=11, color=_OWN, label="its floor")
    for standing, marker in zip(card.baselines, itertools.cycle("ov^sDPX*<>phd+x1234"), strict=False):
        colour = _CONTROL if standing.name in CONTROLS else _LEARNER
        draw(standing, score, marker=marker, markersize=5.5, color=colour, fillstyle="none", label=standing.name)
    axes.set(xscale="log", xlabel=f"{score} (lower is better)", ylim=(len(card.tasks) - 0.5, -0.5))
    axes.set_yticks(rows, card.tasks)
    axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def density_sheet(card: ReportCard, standing: Standing) -> Figure:
    """A typical query of every task, with the card's words."""
    words = card.findings_of(standing)
    columns = min(4, len(words))
    figure = Figure(figsize=(max(2.93 * columns, 4), 2.1 * -(-len(words) // columns)), dpi=110, layout="constrained")
    for i, (task, found) in enumerate(words.items(), 1):
        axes = figure.add_subplot(-(-len(words) // columns), columns, i)
        _draw_density(axes, standing.on(task)[0]["densities"]["typical"])
        axes.set_title(
            f"{task}  {number(standing.means(task)[card.exam.score])}", loc="left", fontweight="bold", fontsize=11
        )
        axes.text(1, 0.98, "\n".join(found), transform=axes.transAxes, ha="right", va="top", fontsize=8.5, color=_OWN)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def task_densities(row: Mapping[str, Any]) -> Figure:
    """A cheap, a typical and a costly query of one task and seed."""
    figure, panels = figures.panels(len(row["densities"]), height=2.3)
    for axes, (name, density) in zip(panels, row["densities"].items(), strict=True):
        _draw_density(axes, density)
        axes.set(title=f"a {name} query", xlabel="discounted cost")
    panels[-1].legend(frameon=False)
    return figure


def _draw_density(axes: Any, density: Mapping[str, Sequence[float]]) -> None:
    edges = np.linspace(density["ends"][0], density["ends"][1], len(density["exact"]) + 1)
    axes.stairs(density["learned"], edges, fill=True, color=_OWN, alpha=0.45, label="learned")
    axes.plot((edges[1:] + edges[:-1]) / 2, density["exact"], color="black", linewidth=1.3, label="exact")
    peak = max(density["exact"])
    axes.set(yticks=[], ylim=(0, 1.3 * np.clip(max(density["learned"]), peak, 2.5 * peak)), xlim=edges[[0, -1]])
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.locator_params("x", nbins=4)
    axes.tick_params(labelsize=8)
    if not any(density["learned"]):
        axes.text(0.5, 0.1, "the learned law is out of view", transform=axes.transAxes, ha="center", color=_OWN)


def densities(evaluation: Evaluation) -> dict[str, dict[str, list[float]]]:
    """The learned and the exact density, in equal bins between `ends`, at a cheap, a typical and a costly query."""
    found = {}
    for name, query in figures.shown_states(evaluation.law).items():
        law = evaluation.law[query]
        values = evaluation.values[query]
        weights = evaluation.weights[query]
        low, high = law.ppf([0.002, 0.99])
        # The window takes in the learned law too, unless that would squeeze the exact one into a corner.
        learned_low, learned_high = figures.atom_quantiles(values, weights, np.array([0.02, 0.9]))
        width = high - low or abs(high) or 1.0  # a point mass has none
        high = max(high, low + width / 15)
        ends = np.clip(learned_low, low - width, low) - width / 15, np.clip(learned_high, high, high + width)
        edges = np.linspace(*ends, _BINS + 1)
        arrays = {
            "ends": ends,
            "exact": np.diff(law.cdf(edges)) / np.diff(edges),
            "learned": figures.binned(values, weights, edges),
        }
        found[name] = {key: [float(f"{value:.5g}") for value in array] for key, array in arrays.items()}
    return found
