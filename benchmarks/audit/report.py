"""The audit's plan, and its tables and picture."""

import numpy as np

from distlqr.envs import DiscreteLQREnv
from distlqr.experiments.evaluation import DiscreteTask, assess
from distlqr.experiments.exams.definition import load_exam
from distlqr.experiments.output import figures
from distlqr.experiments.output.markup import markdown_table
from distlqr.experiments.settings import CVAR_LEVEL, Budget

EXAM = load_exam(1)
SEEDS = EXAM.seeds
SCALES = (0.1, 1, 10)
DISCRETE = {
    ("distlqr", "qrdqn"): SCALES,
    **{("distlqr", critic): (1,) for critic in ("c51", "iqn", "fqf")},  # all four choose their units in the same way
    ("distlqr", "qrdqn-matched"): (1,),
    ("sb3-contrib", "qrdqn"): SCALES,
    ("sb3-contrib", "qrdqn-plain-loss"): (0.1,),
    **{("tianshou", critic): SCALES for critic in ("c51", "qrdqn", "iqn", "fqf")},
}
EXAM_TASKS = ("basic", "peaks")
D3RLPY = {"qr": "quantile", "iqn": "iqn"}  # with our critic of the same kind
COLUMNS = ("w1_rel", "floor", "mean error", "deviation ratio", "CVaR error")
DRAWN = [("distlqr", "qrdqn"), ("sb3-contrib", "qrdqn"), ("tianshou", "iqn"), ("tianshou", "c51")]


def result(folder, library, critic, task, scale, seed):
    return folder / "results" / f"{library}-{critic}-{task}-{scale:g}-{seed}.npz"


def finished(folder, *run):
    """The results of every seed, or nothing while one is missing."""
    paths = [result(folder, *run, seed) for seed in SEEDS]
    return [np.load(path) for path in paths] if all(path.exists() for path in paths) else []


def median(rows, name):
    return float(np.median([row[name] for row in rows]))


def cells(rows, law):
    """Medians over the seeds. The errors are shares of the true figure's mean over the queries."""
    return (
        f"{median(rows, 'w1_rel'):.3f}",
        f"{median(rows, 'floor_w1_rel'):.3f}",
        f"{median(rows, 'mean_error') / law.mean().mean():+.1%}",
        f"{median(rows, 'std_ratio'):.2f}",
        f"{median(rows, 'cvar_error') / law.cvar(CVAR_LEVEL).mean():+.1%}",
    )


def discrete_table(folder, law):
    """The last two columns are the worst seed's, and not medians."""
    lines = []
    for row, scales in DISCRETE.items():
        for scale in scales:
            if runs := finished(folder, *row, "discrete", scale):
                extra = f"{min(run['optimal_share'] for run in runs):.1%}", f"{max(run['seconds'] for run in runs):.0f}"
                lines.append((" ".join(row), f"{scale:g}", *cells(runs, law), *extra))
    return markdown_table(("critic", "reward scale", *COLUMNS, "optimal action", "longest, s"), lines)


def exam_table(folder):
    lines, ours = [], {standing.name: standing for standing in EXAM.baselines()}
    for name in EXAM_TASKS:
        task = EXAM.tasks[name].build()
        for kind, own in D3RLPY.items():
            lines.append((name, f"distlqr {own}", "1", *cells(ours[own].on(name), task.law)))
            for scale in SCALES:
                if runs := finished(folder, "d3rlpy", kind, name, scale):
                    rows = [assess(run["values"], task.states, task.law).summary() for run in runs]
                    lines.append((name, f"d3rlpy {kind}", f"{scale:g}", *cells(rows, task.law)))
    return markdown_table(("task", "critic", "reward scale", *COLUMNS), lines)


def picture(folder, law):
    """Seed 0's densities for a typical state and action."""
    query = figures.shown_states(law)["typical"]
    edges = np.linspace(law[query].ppf(1e-4), law[query].ppf(0.998), 26)
    found = {row: [finished(folder, *row, "discrete", scale) for scale in SCALES] for row in DRAWN}
    drawn = {row: by_scale for row, by_scale in found.items() if all(by_scale)}
    if not drawn:
        return
    figure, axes = figures.panels(len(drawn), height=2.8)
    for each, (row, by_scale) in zip(axes, drawn.items(), strict=True):
        for scale, (run, *_) in zip(SCALES, by_scale, strict=True):
            density = figures.binned(run["values"][query], run["weights"][query], edges)
            each.stairs(density, edges, label=f"rewards x {scale:g}", linewidth=1.5)
        each.stairs(np.diff(law[query].cdf(edges)) / np.diff(edges), edges, **figures.EXACT)
        each.set(title=" ".join(row), xlabel="discounted cost")
        each.sharey(axes[0])
    axes[0].autoscale()
    axes[0].set_ylabel("density")
    axes[0].legend(frameon=False)
    figures.save(figure, folder / "audit.png")


def report(folder):
    law = DiscreteTask(DiscreteLQREnv("data-center").dynamics, Budget.states).pairs.law
    print(discrete_table(folder, law))
    print(exam_table(folder))
    picture(folder, law)
