"""`distlqr exact`: the figures of one exact law."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distlqr.analytic import CostDistribution, Problem, validation
from distlqr.analytic.law import watching
from distlqr.analytic.validation import Array
from distlqr.experiments.output.terminal import progress_bars, say, show_table
from distlqr.experiments.settings import CVAR_LEVEL, Conditions
from distlqr.experiments.tasks import policy_loop

_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999)
_QUICK_STATES = 32


@contextmanager
def long_work(states: int) -> Iterator[None]:
    """A progress bar for a plant that is large enough to need one. How many sweeps a law takes is not known before."""
    if states <= _QUICK_STATES:
        yield
        return
    with progress_bars() as progress:
        bar = progress.add_task("the gain and the moments", total=None)
        with watching(lambda what, done, total: progress.update(bar, description=what, completed=done, total=total)):
            yield


def exact(
    problem: Problem,
    K: Array | None,
    policy: Conditions,
    x0: ArrayLike | None,
    thresholds: ArrayLike | None,
    tol: float | None,
) -> tuple[dict[str, Any], CostDistribution]:
    """By default `x0` is all ones. For LQG a plant state alone means that the estimate starts at zero."""
    loop = policy_loop(problem, K, policy)
    x = problem.loop_state(np.ones(problem.state_dim) if x0 is None else validation.finite("x0", x0))
    law = loop.cost(x, tol=tol)
    thresholds = law.median() * np.array([1.5, 2, 3]) if thresholds is None else validation.finite("exceed", thresholds)
    summary = {
        "x0": x,
        "gamma": problem.gamma,
        **({} if problem.horizon is None else {"horizon": problem.horizon}),
        "gain": loop.K,
        **policy.table(),
        "mean": law.mean(),
        "std": law.std(),
        "quantiles": dict(zip(map(str, _LEVELS), law.ppf(_LEVELS), strict=True)),
        "cvar95": law.cvar(CVAR_LEVEL),
        "exceedance": [{"cost": z, "probability": p} for z, p in zip(thresholds, law.sf(thresholds), strict=True)],
        "error": law.error,
        "method": law.method,
    }
    return summary, law


def show_exact(label: str, summary: dict[str, Any]) -> None:
    error = summary["error"]
    figures = {"mean": summary["mean"], "standard deviation": summary["std"], "CVaR 95%": summary["cvar95"]}
    figures |= {f"quantile {level}": value for level, value in summary["quantiles"].items()}
    for z, p in (each.values() for each in summary["exceedance"]):
        figures[f"P(cost > {z:.6g})"] = f"< {p + error:.2g}" if p < error and (error > 1e-6 or p == 0) else p
    horizon = summary.get("horizon")
    if "offset" in summary:
        _show_by_step("Offset", np.array(summary["offset"]), 1)
    _show_by_step("Gain K, for u = K x", summary["gain"], 2)
    say("")
    start = (
        summary["x0"].tolist() if len(summary["x0"]) <= _QUICK_STATES else np.array2string(summary["x0"], threshold=6)
    )
    cost = "discounted cost" if horizon is None else f"cost of {horizon} steps"
    show_table(f"{label}: the {cost} from x0 = {start}", ("figure", "value"), figures.items())
    say(f"Method: {summary['method']}; CDF error {error:.1g}.")


def _show_by_step(name: str, array: Array, ndim: int) -> None:
    """Print a vector or a matrix. Where it changes with the step, print the first and the last."""
    steps = array.reshape(-1, *array.shape[-ndim:])
    shown = {name: steps[0]}
    if (steps != steps[0]).any():
        shown = {f"{name}, at step 0 (--json has every step)": steps[0], f"At step {len(steps) - 1}": steps[-1]}
    for title, value in shown.items():
        text = np.array2string(value, precision=4, suppress_small=ndim == 2)
        say(f"{title}:\n{text}" if ndim == 2 else f"{title}: {text}")


def plot_exact(law: CostDistribution, label: str, path: Path) -> None:
    from distlqr.experiments.output import figures

    if path.exists() or path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot needs a .png, .pdf or .svg file that does not exist yet, found {path}")
    figure, (density, tail) = figures.panels(2)
    z = np.linspace(law.ppf(1e-4), law.ppf(0.999), 300)
    density.plot(z, law.pdf(z), color="black")
    for name, value, colour in (("mean", law.mean(), "C0"), ("CVaR 95%", law.cvar(CVAR_LEVEL), "C3")):
        density.axvline(value, color=colour, linestyle="--", label=name)
    density.set(xlabel="cost", ylabel="density", title=figures.literal(label))
    density.legend(frameon=False)
    tail.plot(z, law.sf(z), color="black")
    tail.set(xlabel="cost", ylabel="probability of exceeding it", yscale="log", ylim=(5e-4, 1.2))
    figures.save(figure, path)
