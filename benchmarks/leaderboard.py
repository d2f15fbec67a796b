"""Put our critics and the controls through the exam, write the package's baselines, and print the leaderboard.

    python benchmarks/leaderboard.py [FOLDER] [--exam-version N] [--critic NAME]...

The runs go under FOLDER, by default runs/leaderboard, and are resumed from there. Each critic's results are shipped as
soon as it has finished.
"""

import argparse
from pathlib import Path

import numpy as np

from distlqr.experiments.evaluation import CONTROLS
from distlqr.experiments.exams.definition import load_exam
from distlqr.experiments.exams.page import write_card
from distlqr.experiments.exams.pictures import density_sheet
from distlqr.experiments.exams.sitting import sit
from distlqr.experiments.exams.standings import baselines, ship
from distlqr.experiments.output import figures
from distlqr.experiments.output.markup import markdown_table
from distlqr.experiments.output.run_folder import read_results
from distlqr.experiments.output.terminal import number
from distlqr.experiments.registry import CRITICS


def overall(standing):
    interval = standing.interval and " to ".join(map(number, standing.interval))
    seconds = np.mean([row["processor_seconds"] for row in standing.rows])
    return standing.name, standing.score, interval, round(seconds) if seconds else None


def main(exam, folder, critics):
    for name in critics:
        # The controls do not depend on the data, so one seed is all they need.
        sit(exam, [name], None, [0] if name in CONTROLS else exam.seeds, None, None, folder / name)
        ship([read_results(folder / name)])

    everyone = baselines(exam)
    print(markdown_table(("critic", "score", "95% interval", "seconds a task"), map(overall, everyone)))
    lines = [(each.name, *(each.means(task)[exam.score] for task in exam.tasks)) for each in everyone]
    print(markdown_table(("critic", *exam.tasks), lines))

    if "quantile" in critics:
        card = write_card(folder / "quantile")
        figures.save(density_sheet(card, card.standings[0]), folder / "card.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("runs/leaderboard"))
    parser.add_argument("--exam-version", type=int, default=1)
    parser.add_argument(
        "--critic", action="append", choices=[*CONTROLS, *CRITICS], help="the others keep their results"
    )
    arguments = parser.parse_args()
    version = arguments.exam_version
    main(load_exam(version), arguments.folder / f"version-{version}", arguments.critic or [*CONTROLS, *CRITICS])
