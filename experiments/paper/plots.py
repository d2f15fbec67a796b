"""Figures 1 to 4 computed again. Each function returns the figure and the numbers behind it."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from distlqr.analytic import ClosedLoop, ks_distance, score
from distlqr.analytic.validation import Array
from distlqr.experiments.output.figures import EXACT, panels

from .setting import algorithm_1, horizon, loop
from .tables import Rows

_GAMMAS = (0.6, 0.8)


def figure_1() -> tuple[Figure, Rows]:
    figure, (noises, costs) = panels(2)
    rows = []
    z = np.linspace(1, 10, 400)
    for i, name in enumerate(("gaussian", "uniform", "bimodal")):
        closed = loop("scalar", 0.6, name)
        law = closed.cost(np.ones(1))
        draws = algorithm_1(closed, np.ones(1), seed=i)
        w = closed.noise.sample(np.random.default_rng(i), 10**6)
        noises.stairs(*_density(w, np.linspace(-3, 3, 151)), label=name, linewidth=1.5)
        costs.stairs(*_density(draws, z[::4]), color=f"C{i}", alpha=0.25, fill=True)
        costs.plot(z, law.pdf(z), color=f"C{i}", label=name)
        shape = {"mean": law.mean(), "std": law.std(), "median": law.median(), "cvar95": law.cvar(0.95)}
        rows.append({"noise": name, "gain": closed.K[0, 0], **shape, "algorithm_1_ks": score(draws, None, law).ks})
    noises.set(xlabel="disturbance", ylabel="density", title="(a) three noises")
    costs.set(xlabel="discounted cost", ylabel="density", title="(b) their costs; shaded: Algorithm 1")
    costs.legend(frameon=False)
    return figure, rows


def figure_2() -> tuple[Figure, Rows]:
    figure, axes = panels(2, 2)
    rows = []
    for i, (ax, (size, gamma)) in enumerate(zip(axes, product((1, 6), _GAMMAS), strict=True)):
        printed = {0.6: 7, 0.8: 15}[gamma]
        row = _truncations(ax, loop("data-center", gamma), np.full(3, size), (3, 7, 15), printed, extra=0, seed=i)
        ax.set_title(f"({'abcd'[i]}) gamma = {gamma}, x0 = [{size}; {size}; {size}]")
        rows.append({"gamma": gamma, "x0": size, **row})
    return figure, rows


def figure_3() -> tuple[Figure, Rows]:
    figure, axes = panels(2)
    rows = []
    for ax, letter, gamma in zip(axes, "ab", _GAMMAS, strict=True):
        laws = {
            epsilon: loop("data-center", gamma, perturbation=epsilon).cost(np.ones(3)) for epsilon in (0.0, 0.1, 0.4)
        }
        z = np.linspace(laws[0.0].ppf(1e-5), laws[0.4].ppf(0.995), 300)
        for epsilon, law in laws.items():
            style = {"label": f"epsilon = {epsilon}"} if epsilon else {**EXACT, "label": "original"}
            ax.plot(z, law.pdf(z), **style)
            rows.append({"gamma": gamma, "epsilon": epsilon, "mean": law.mean(), "std": law.std()})
        ax.set(xlabel="discounted cost", ylabel="density", title=f"({letter}) gamma = {gamma}")
        ax.legend(frameon=False)
    return figure, rows


def figure_4() -> tuple[Figure, Rows]:
    figure, axes = panels(2)
    rows = []
    for i, (ax, gamma, printed) in enumerate(zip(axes, _GAMMAS, (8, 17), strict=True)):
        row = _truncations(ax, loop("data-center-lqg", gamma), np.ones(6), (2, 4, printed), printed, extra=1, seed=i)
        ax.set_title(f"({'ab'[i]}) LQG, gamma = {gamma}")
        rows.append({"gamma": gamma, **row})
    return figure, rows


def _truncations(
    ax: Any, closed: ClosedLoop, x: Array, orders: Sequence[int], printed: int, extra: int, seed: int
) -> dict[str, Any]:
    """Draw `f_N` for each order over the exact law. The paper's `N` stands for `N + extra` noise vectors."""
    law = closed.cost(x)
    draws = algorithm_1(closed, x, seed)
    truncated = {order: closed.cost(x, terms=order + extra) for order in orders}
    z = np.linspace(truncated[orders[0]].ppf(1e-4), law.ppf(0.97 if extra else 0.998), 300)
    ax.stairs(*_density(draws, z[::4]), color="0.85", fill=True, label="Algorithm 1")
    for order, each in truncated.items():
        ax.plot(z, each.pdf(z), label=f"N = {order}")
    ax.plot(z, law.pdf(z), **EXACT)
    ax.set(xlabel="discounted cost", ylabel="density")
    ax.legend(frameon=False)
    return {
        "printed_good_N": printed,
        "true_distance_at_that_N": ks_distance(law, truncated[printed]),
        "algorithm_1_horizon": horizon(closed.gamma),
        "algorithm_1_ks": score(draws, None, law).ks,
    }


def _density(draws: Array, edges: Array) -> tuple[Array, Array]:
    return np.histogram(draws, edges)[0] / draws.size / np.diff(edges), edges
