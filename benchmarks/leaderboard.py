"""Put our critics and the controls through the exam, write the package's baselines, and print the leaderboard.

    python benchmarks/leaderboard.py [FOLDER] [--critic NAME]...

The runs go under FOLDER, by default runs/leaderboard, and are resumed from there.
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

EXAM = load_exam(1)


def main(folder, critics):
    # The controls do not depend on the data, so one seed is all they need.
    runs = {folder / "controls": (CONTROLS, [0]), folder / "critics": (critics, EXAM.seeds)}
    for out, (names, seeds) in runs.items():
        sit(EXAM, list(names), None, seeds, None, None, out)
    ship([read_results(out) for out in runs])

    def overall(each):
        interval = each.interval and " to ".join(map(number, each.interval))
        seconds = np.mean([row["processor_seconds"] for row in each.rows])
        return each.name, each.score, interval, round(seconds) if seconds else None

    everyone = baselines(EXAM)
    print(markdown_table(("critic", "score", "95% interval", "seconds a task"), map(overall, everyone)))
    lines = [(each.name, *(each.means(task)["w1_rel"] for task in EXAM.tasks)) for each in everyone]
    print(markdown_table(("critic", *EXAM.tasks), lines))

    card = write_card(folder / "critics")
    figures.save(density_sheet(card, card.standings[0]), folder / "card.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("runs/leaderboard"))
    parser.add_argument("--critic", action="append", choices=CRITICS, help="the others keep their shipped results")
    arguments = parser.parse_args()
    main(arguments.folder, arguments.critic or CRITICS)
