"""How often `estimate_return`'s intervals hold the exact figures, beside the plain bootstrap's.

    python benchmarks/risk_intervals.py --repeats 500

The returns are drawn from each task's exact law. A width is a mean over the repeats, as a multiple of the mean width of
the normal interval.
"""

import argparse
from functools import partial

import gymnasium
import numpy as np

from distlqr.analytic import FiniteMDP, preset
from distlqr.experiments import estimate_return
from distlqr.experiments.output.markup import markdown_table

RESAMPLES = 1000


def linear(name, noise):
    problem = preset(name, noise=noise)
    return problem.closed_loop(problem.optimal_gain()).cost(np.ones(problem.state_dim), tol=1e-3)


def finite(name, gamma, start, epsilon=0.0, **options):
    mdp = FiniteMDP.from_env(gymnasium.make(name, **options), gamma)
    return mdp.cost((1 - epsilon) * mdp.optimal_policy() + epsilon / mdp.n_actions, start)


TASKS = {
    "scalar, Gaussian": partial(linear, "scalar", "gaussian"),
    "data-center, Laplace": partial(linear, "data-center", "laplace"),
    "scalar, Student's t": partial(linear, "scalar", "student-t"),
    "FrozenLake 8 x 8": partial(finite, "FrozenLake8x8-v1", 0.99, 0),
    "CliffWalking, 10% random": partial(finite, "CliffWalking-v1", 0.95, 36, 0.1, is_slippery=True),
    "rainy Taxi": partial(finite, "Taxi-v4", 0.95, 241, is_rainy=True),
}


def holds(low, high, truth):
    """NaN if no interval is given."""
    return float(low - 1e-9 <= truth <= high + 1e-9) if np.isfinite(high - low) else np.nan


def row(law, count, level, repeats, rng):
    edge = float(law.ppf(0.9) + law.ppf(0.91)) / 2
    truths = -law.mean(), -law.ppf(0.95), law.sf(edge), -law.cvar(level)
    # A resample of sorted costs is a count for each, so its CVaR is a fixed weighting of them.
    counts = rng.multinomial(count, np.full(count, 1 / count), RESAMPLES)
    weights = np.diff((counts.cumsum(axis=1) / count).clip(level, 1), prepend=level) / (1 - level)
    found = []
    for costs in law.rvs((repeats, count), rng):
        report = estimate_return(-costs)
        figures = report.mean(), report.quantile(0.05), report.chance_below(-edge), report.cvar(level)
        bootstrap = np.quantile(-weights @ np.sort(costs), [0.025, 0.975])
        normal = 3.92 * np.maximum(costs - np.quantile(costs, level), 0).std() / (1 - level) / np.sqrt(count)
        covered = [holds(each.low, each.high, truth) for each, truth in zip(figures, truths, strict=True)]
        found.append([*covered, holds(*bootstrap, truths[3]), figures[3].high - figures[3].low, normal])
    *shares, width, normal = np.mean(found, axis=0)
    return [*(f"{100 * share:.1f}" for share in shares), f"{width / normal:.2f}" if normal > 1e-9 else "-"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=500)
    parser.add_argument("--seed", type=int, default=33)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    rows = []
    for name, make in TASKS.items():
        law = make()
        for count, level in ((200, 0.9), (2000, 0.95)):
            rows.append([name, count, str(level), *row(law, count, level, options.repeats, rng)])
    header = ["task", "episodes", "level", "mean", "quantile", "chance", "CVaR", "CVaR, bootstrap", "CVaR's width"]
    print(markdown_table(header, rows))
