"""`distlqr reproduce`: the paper's figures and tables, each printed value beside ours."""

from pathlib import Path
from typing import Any

from distlqr.analytic.law import dkw
from distlqr.experiments.output import figures
from distlqr.experiments.output.files import write_text
from distlqr.experiments.output.markup import markdown_table
from distlqr.experiments.output.run_folder import Run
from distlqr.experiments.output.terminal import progress_bars, say

from . import plots, tables
from .setting import PRINTED_HORIZON, TRAJECTORIES, horizon

_INTRODUCTION = f"""# Policy Evaluation in Distributional LQR, computed again

Columns headed "printed" are from Wang, Gao, Wang, Zavlanos, Abate and Johansson (arXiv:2401.10240). All others
are computed here, with the optimal gain for each discount. Distances are the largest gap between two CDFs.

Algorithm 1 runs with the paper's M = {TRAJECTORIES:,}. Its horizon stops at T = {horizon(0.6)} for gamma = 0.6 and
T = {horizon(0.8)} for gamma = 0.8, and not at the paper's {PRINTED_HORIZON}: further steps no longer change
a float64 sum. At 99% its error is within {dkw(TRAJECTORIES, 0.01):.4f} (printed, with the one-sided constant: 0.0088).
"""
_SECTIONS: dict[str, tuple[Any, str]] = {
    "Gains": (tables.gains, "The gain printed for the data center is the optimum for gamma = 0.8."),
    "Figure 1": (plots.figure_1, "Example 1: three noises share a gain and a mean cost, and differ in shape."),
    "Figure 2": (plots.figure_2, "The cost truncated to N noise vectors, against the exact law."),
    "Figure 3": (plots.figure_3, "A and B are both scaled by 1 + epsilon, and the gain is kept."),
    "Figure 4": (plots.figure_4, "LQG. The paper's N stands for N + 1 noise vectors here."),
    "Table 1": (
        tables.table_1,
        "Terms N, or a horizon T and trajectories M, for the error UB from x0 = [1; 1; 1]. The one-sided columns use "
        "the printed ln(1/delta); a two-sided band needs ln(2/delta). Our T is the least that spends 1% of UB, and M "
        "covers the other 99%.",
    ),
    "Table 2": (
        tables.table_2,
        "Terms for a distance of 0.01: as printed, by the formula in the proof of Theorem 4, and by the true distance.",
    ),
    "Table 3": (
        tables.table_3,
        "The distance that a perturbation causes, and Theorem 3's bound. A bound above 1 holds but says nothing.",
    ),
}


def reproduce(out: Path | None) -> None:
    horizons = {gamma: horizon(gamma) for gamma in (0.6, 0.8)}
    config = {"command": "reproduce", "trajectories": TRAJECTORIES, "horizons": horizons}
    report = _INTRODUCTION
    results = []
    with Run.create(out, config) as run, progress_bars() as progress:
        for title, (compute, caption) in progress.track(_SECTIONS.items(), description="figures and tables"):
            rows = compute()
            report += f"\n## {title}\n\n{caption}\n\n"
            if isinstance(rows, tuple):
                figure, rows = rows
                path = f"figures/{title.lower().replace(' ', '')}.png"
                figures.save(figure, run.folder / path)
                report += f"![{title}]({path})\n\n"
            header = [key.replace("_", " ") for key in rows[0]]
            report += markdown_table(header, [[_digits(value) for value in row.values()] for row in rows])
            results += [{"item": title, **row} for row in rows]
        write_text(run.folder / "report.md", report)
        run.save(results, finished=True)
    say(f"Wrote report.md, results.json and figures/ in {run.folder}")


def _digits(value: Any) -> Any:
    """A float to four decimals, or to one from 10 upwards, without trailing zeros."""
    if not isinstance(value, float):
        return value
    decimals = 4 if abs(value) < 10 else 1
    return f"{value:.{decimals}f}".rstrip("0").rstrip(".")
