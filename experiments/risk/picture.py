"""The distribution of the return, with its band."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from distlqr.analytic.law import dkw
from distlqr.analytic.validation import Array
from distlqr.experiments.output.figures import literal, panels

from .intervals import RISK


def distributions(returns: Mapping[str, Array], level: float, limit: float | None) -> Figure:
    """The whole CDF in Theorem 5's band, and its bad tail with an interval at each point."""
    figure, (whole, tail) = panels(2, height=3.6)
    figure.set_figwidth(9.5)
    margin = 0.03 * np.ptp(np.concatenate(list(returns.values()))) or 1.0
    for index, (name, draws) in enumerate(returns.items()):
        count = len(draws)
        values, repeats = np.unique(draws, return_counts=True)
        values = np.concatenate([[values[0] - margin], values, [values[-1] + margin]])
        hits = np.concatenate([[0], repeats.cumsum(), [count]])
        shares = hits / count
        band = (shares + dkw(count, RISK) * np.array([[-1], [1]])).clip(0, 1)
        pointwise = stats.beta.ppf([[RISK / 2], [1 - RISK / 2]], [hits, hits + 1], [count - hits + 1, count - hits])
        for axes, (low, high) in (
            (whole, band),
            (tail, np.nan_to_num(pointwise, nan=0) + [[0], [1]] * (hits == count)),
        ):
            axes.step(values, shares, where="post", color=f"C{index}", label=literal(name))
            axes.fill_between(values, low, high, step="post", color=f"C{index}", alpha=0.2, linewidth=0)
    reach = max(np.quantile(draws, min(4 * (1 - level), 1)) for draws in returns.values()) + margin
    whole.set(title="all episodes, with a 95% band", xlabel="return", ylabel="chance of that or less")
    tail.set(title="the worst, with 95% intervals", xlabel="return", yscale="log")
    tail.set(xlim=(None, reach), ylim=(0.3 / max(map(len, returns.values())), 1))
    tail.axhline(1 - level, color="black", linestyle="--", linewidth=1)
    if limit is not None:
        whole.axvline(limit, color="black", linestyle=":", linewidth=1)
    if len(returns) > 1:
        whole.legend(frameon=False)
    return figure
