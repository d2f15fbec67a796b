"""Put our critics and the controls through the exam, write the package's baselines, and print the leaderboard.

    python benchmarks/leaderboard.py [FOLDER] [--exam-version N] [--critic NAME]...

The runs go under FOLDER, by default runs/leaderboard, and are resumed from there. Each critic's results are shipped as
soon as it has finished. Without --critic, all those sit that the version's leaderboard already has.
"""

import argparse
import json
from itertools import combinations
from operator import itemgetter
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from distlqr import experiments
from distlqr.experiments.evaluation import CONTROLS
from distlqr.experiments.exams.definition import load_exam
from distlqr.experiments.exams.page import write_card
from distlqr.experiments.exams.pictures import density_sheet
from distlqr.experiments.output import figures
from distlqr.experiments.output.files import write_text
from distlqr.experiments.output.markup import markdown_table
from distlqr.experiments.output.run_folder import read_results
from distlqr.experiments.output.terminal import number
from distlqr.experiments.registry import CRITICS

KEPT = ("std_ratio", "mean_error", "cvar_error", "processor_seconds")


def ship(exam, name, document):
    """Write one critic's sitting into the package's baselines. The others keep their results."""
    shipped = exam.shipped()
    digests = shipped["digests"] | {f"{row['task']}/{row['seed']}": row["digest"] for row in document["results"]}
    rows = document["results"] + [row for row in shipped["results"] if row["critic"] != name]
    kept = (exam.score, f"shape_{exam.score}", f"floor_{exam.score}", *KEPT)
    lines = [
        json.dumps(
            {key: row[key] for key in ("critic", "task", "seed", "atoms")}
            | {key: row[key] and float(f"{row[key]:.6g}") for key in kept}
        )
        for row in sorted(rows, key=itemgetter("critic"))
    ]
    heading = {"exam_version": exam.version, "versions": document["versions"], "digests": digests}
    opening = json.dumps(heading, indent=1).removesuffix("\n}")
    write_text(exam.results_file, opening + ',\n "results": [\n  ' + ",\n  ".join(lines) + "\n ]\n}\n")


def overall(exam, standing):
    interval = standing.interval and " to ".join(map(number, standing.interval))
    seconds = np.mean([row["processor_seconds"] for row in standing.rows])
    families = map(standing.score_on, exam.families.values())
    worst = standing.worst_seed_on(exam.tasks) if len(standing.seeds) > 1 else None
    return standing.name, standing.score, interval, worst, *families, round(seconds) or round(seconds, 1) or None


def rank_figure(exam, learners):
    """Each learner's rank on the linear tasks against its rank on the others."""
    linear = exam.families["linear"]
    others = [task for task in exam.tasks if task not in linear]
    across, up = (stats.rankdata([each.score_on(tasks) for each in learners]) for tasks in (linear, others))
    figure = Figure(figsize=(6, 5.6), dpi=110, layout="constrained")
    axes = figure.subplots()
    ranks = np.arange(1, len(learners) + 1)
    axes.plot(ranks, ranks, color="#cccccc", linewidth=1, zorder=0)
    axes.scatter(across, up, color="#00798c")
    for each, x, y in zip(learners, across, up, strict=True):
        axes.annotate(each.name, (x, y), xytext=(6, -3), textcoords="offset points", fontsize=9)
    axes.set(xticks=ranks, yticks=ranks, xlim=(0.5, len(ranks) + 2.5), ylim=(len(ranks) + 0.5, 0.5))
    axes.set(xlabel="rank on the linear tasks", ylabel="rank on the finite and nonlinear tasks")
    axes.set_title(f"1 is best. Spearman's correlation is {stats.spearmanr(across, up).statistic:.2f}", fontsize=10)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def main(exam, folder, critics):
    for name in critics:
        seeds = [0] if name in CONTROLS else exam.seeds  # the controls do not depend on the data
        family = CRITICS[name].family if name in CRITICS else None
        tasks = exam.families[family] if family else exam.tasks
        card = experiments.exam(name, tasks=tasks, seeds=seeds, out=folder / name, version=exam.version)
        if card.failures():
            raise SystemExit(f"only whole exams are shipped, and {name} has not finished")
        ship(exam, name, read_results(folder / name))

    everyone = exam.baselines()
    header = ("critic", "score", "95% interval", "worst seed", *exam.families, "seconds a task")
    print(markdown_table(header, [overall(exam, each) for each in everyone]))
    lines = [(each.name, *(each.score_on([task]) for task in exam.tasks)) for each in everyone]
    print(markdown_table(("critic", *exam.tasks), lines))

    whole = [each for each in everyone if each.interval]
    ratios = {f"{a.name} and {b.name}": a.ratio_to(b, exam.tasks)[1] for a, b in combinations(whole, 2)}
    print("Cannot be told apart:", "; ".join(pair for pair, (low, high) in ratios.items() if low <= 1 <= high))

    if len(exam.families) > 1:
        learners = [each for each in everyone if each.score and each.name not in CONTROLS]
        figures.save(rank_figure(exam, learners), folder / "ranks.png")
    if "mixture" in critics:
        card = write_card(folder / "mixture")
        figures.save(density_sheet(card, card.standings[0]), folder / "card.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("runs/leaderboard"))
    parser.add_argument("--exam-version", type=int, default=2)
    parser.add_argument(
        "--critic", action="append", choices=[*CONTROLS, *CRITICS], help="the others keep their results"
    )
    arguments = parser.parse_args()
    chosen = load_exam(arguments.exam_version)
    names = arguments.critic or [each.name for each in chosen.baselines()]
    main(chosen, arguments.folder / f"version-{chosen.version}", names)
