"""Pictures of learned against exact laws. Nothing here touches pyplot's global state."""

import textwrap
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from distlqr.analytic import CostDistribution
from distlqr.analytic.atoms import Atoms, midpoints
from distlqr.analytic.validation import Array
from distlqr.experiments.evaluation import CONTROLS, Evaluation

from .files import atomic
from .standing import Standing
from .terminal import number

OWN = "#d1495b"
EXACT: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.2, "label": "exact", "zorder": 3}


def panels(columns: int, rows: int = 1, height: float = 3.2) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(max(3.9 * columns, 6), height * rows), dpi=110, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: str) -> str:
    """Users' text, safe from Matplotlib's mathematics and from its hiding of labels that start with `_`."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if text.startswith("_") else escaped


def save(figure: Figure, path: Path) -> None:
    with atomic(path) as scratch:
        figure.savefig(scratch)


def save_all(figures: Mapping[str, Figure], run_folder: Path) -> Mapping[str, Figure]:
    for name, figure in figures.items():
        save(figure, run_folder / "figures" / f"{name}.png")
    return figures


@contextmanager
def optional() -> Iterator[None]:
    """A picture that cannot be drawn is a warning: it must not cost the scores, or the training, that it shows."""
    try:
        yield
    except Exception as error:
        warnings.warn(f"a picture could not be drawn: {type(error).__name__}: {error}", stacklevel=3)


def shown_states(law: CostDistribution) -> dict[str, int]:
    """Three test states, by the rank of their median cost."""
    order = np.argsort(law.median())
    return {
        name: int(order[int(share * len(order))]) for name, share in (("cheap", 0.1), ("typical", 0.5), ("costly", 0.9))
    }


def comparisons(evaluations: Mapping[str, Evaluation]) -> dict[str, Figure]:
    """The CDF, quantile and histogram figures, with every critic over the exact law."""
    law = next(iter(evaluations.values())).law
    shown = shown_states(law)
    figures = {name: panels(len(shown)) for name in ("cdf", "quantiles", "histogram")}
    levels = midpoints(500)
    for column, (title, state) in enumerate(shown.items()):
        cdf, quantiles, histogram = (axes[column] for _, axes in figures.values())
        exact = law[state].ppf(levels)
        margin = (exact[-2] - exact[0]) / 20 or 1.0
        edges = np.linspace(exact[0] - margin, exact[-2] + margin, 31)
        for name, evaluation in evaluations.items():
            values = evaluation.values[state]
            weights = evaluation.weights[state]
            cdf.ecdf(values, weights, label=literal(name))
            quantiles.plot(levels, Atoms(values, weights).quantiles(levels), label=literal(name))
            histogram.stairs(binned(values, weights, edges), edges, label=literal(name), linewidth=1.5)
        cdf.plot(exact, levels, **EXACT)
        quantiles.plot(levels, exact, **EXACT)
        histogram.stairs(np.diff(law[state].cdf(edges)) / np.diff(edges), edges, **EXACT)
        cdf.set(xlabel="discounted cost", ylabel="CDF", xlim=edges[[0, -1]])
        quantiles.set(xlabel="level", ylabel="cost quantile")
        histogram.set(xlabel="discounted cost", ylabel="density")
        for axes in (cdf, quantiles, histogram):
            axes.set_title(f"a {title} test state")
    for _, each in figures.values():
        each[-1].legend(frameon=False)
    return {name: figure for name, (figure, _) in figures.items()}


def binned(values: Array, weights: Array, edges: Array) -> Array:
    """The atoms' density in each bin. Each atom is spread between its neighbours, or bins would alias."""
    order = np.argsort(values)
    z = values[order]
    if z[0] == z[-1]:
        return np.asarray(np.histogram(z[:1], edges)[0] / np.diff(edges))
    padded = np.pad(z, 1, mode="reflect", reflect_type="odd")
    bounds = (padded[1:] + padded[:-1]) / 2
    return np.asarray(np.diff(np.interp(edges, bounds, np.append(0, np.cumsum(weights[order])))) / np.diff(edges))


def curves(histories: Mapping[str, Sequence[Mapping[str, Any]]], x: str, metrics: Sequence[str]) -> Figure:
    """Scores over training, one line for each history."""
    figure, axes = panels(len(metrics))
    for each, metric in zip(axes, metrics, strict=True):
        drawn = []
        for name, history in histories.items():
            drawn.append(np.array([point.get(metric) for point in history], float))
            each.plot([point[x] for point in history], drawn[-1], marker=".", label=literal(name))
        positive = np.all(np.concatenate(drawn) > 0) and "ratio" not in metric
        each.set(xlabel=x, ylabel=metric, yscale="log" if positive else "linear")
    axes[0].legend(frameon=False)
    return figure


def score_chart(ranked: Mapping[str, Standing], tasks: Sequence[str], own: Collection[str] = ()) -> Figure:
    """A row for each critic, with its score on each task and under that its worst seed's."""
    scores = np.array([[each.score_on([task]) for task in tasks] for each in ranked.values()], float)
    figure = Figure(figsize=(2.6 + 0.72 * max(len(tasks), 3), 1.2 + 0.37 * len(ranked)), dpi=110, layout="constrained")
    axes = figure.subplots()
    with np.errstate(all="ignore"):
        behind = np.nan_to_num(scores / np.fmin.reduce(scores), nan=1)
    axes.imshow(behind.clip(1, 30), cmap="Blues", norm=LogNorm(1, 30), aspect="auto", alpha=0.6)
    for row, standing in enumerate(ranked.values()):
        for column, task in enumerate(tasks):
            axes.text(column, row - 0.1, number(standing.score_on([task])), ha="center", va="center", fontsize=9)
            if len(standing.on(task)) > 1:
                worst = number(standing.worst_seed_on([task]))
                axes.text(column, row + 0.28, worst, ha="center", va="center", fontsize=6.5, color="#444444")
    axes.set_xticks(range(len(tasks)), [literal(textwrap.fill(task[-40:], 10)) for task in tasks], fontsize=9)
    axes.set_yticks(range(len(ranked)), [literal(name[-30:]) for name in ranked])
    for label, (name, standing) in zip(axes.get_yticklabels(), ranked.items(), strict=True):
        if name in own:
            label.set(color=OWN, fontweight="bold")
        elif standing.name in CONTROLS:
            label.set(color="#777777")
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    axes.set_xlabel(f"{standing.metric}; paler is nearer the best.\nSmall figures are the worst seed's.")
    return figure
