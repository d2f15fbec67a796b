"""The same search for every baseline, by `tune`: the weight decay on scarce data, then the learning rate on four tasks.

    python benchmarks/tune_baselines.py [NAME ...] [--folder FOLDER] [--jobs N]

The runs are resumed from the folder. It prints the table of docs/critics.md, and the settings as exam version 2 lists
them. A baseline keeps its defaults if the search does not beat them.
"""

import argparse
import json
import warnings
from pathlib import Path

from distlqr.agents import CriticSettings
from distlqr.agents.registry import HEADS
from distlqr.experiments import tune
from distlqr.experiments.output.markup import markdown_table
from distlqr.experiments.registry import CRITICS

BASELINES = [name for name, entry in CRITICS.items() if entry.head and not HEADS[entry.head].learner]
START = {"optimizer": "soap", "early_stopping": True, "learning_rate": 0.003, "weight_decay": 1000}
DEFAULTS = {name: getattr(CriticSettings, name) for name in START}
LADDERS = {
    "weight_decay": [0, 30, 100, 300, 1000, 3000, 10_000, 30_000],
    "learning_rate": [0.0003, 0.001, 0.003, 0.01, 0.03, 0.1],
}
SCARCE = ["dev-small"]
TASKS = ["dev-student", "dev-small", "dev-maze", "dev-swing"]  # in the exam's proportions


def fixed(settings):
    return {name: [value] for name, value in settings.items()}


def climb(critic, settings, name, tasks, folder, jobs):
    """Try a setting and the next on its ladder, and then more until the best lies inside them."""
    ladder = LADDERS[name]
    tried = {ladder.index(settings[name]) + step for step in (0, 1)}
    done = folder / name / "results.json"
    if done.exists():
        tried |= {ladder.index(each[name]) for each in json.loads(done.read_text())["config"]["tried"].values()}
    while True:
        grid = fixed(settings) | {name: [ladder[rung] for rung in sorted(tried)]}
        found = tune(critic, grid, tasks=tasks, jobs=jobs, out=folder / name)
        best = ladder.index(found.best[name])
        around = {best - 1, best + 1} & set(range(len(ladder)))
        if around <= tried:
            return found, len(tried)
        tried |= around


def search(critic, folder, jobs):
    """The chosen settings, their score, that of the defaults, and how many settings were tried."""
    decayed, decays = climb(critic, START, "weight_decay", SCARCE, folder, jobs)
    tuned, rates = climb(critic, decayed.best, "learning_rate", TASKS, folder, jobs)
    plain = tune(critic, fixed(DEFAULTS), tasks=TASKS, jobs=jobs, out=folder / "defaults")
    chosen = min(tuned, plain, key=lambda each: each.score)
    return chosen.best, chosen.score, plain.score, decays + rates


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=BASELINES)
    parser.add_argument("--folder", type=Path, default=Path("runs/tuning"))
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*on the grid's edge")
    results = {name: search(name, options.folder / name, options.jobs) for name in options.names}
    header = ("baseline", "learning rate", "weight decay", "score", "at the defaults", "settings tried")
    lines = [
        (name, str(best["learning_rate"]), str(best["weight_decay"]), *rest) for name, (best, *rest) in results.items()
    ]
    print(markdown_table(header, lines))
    for name, (best, *_) in results.items():
        print(f"{name} = {{ {', '.join(f'{key} = {json.dumps(value)}' for key, value in best.items())} }}")
