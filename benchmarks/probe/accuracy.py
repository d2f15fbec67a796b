"""How often the probe is right about small agents whose faults are known: python benchmarks/probe/accuracy.py [FOLDER]

Each seed draws its own network, atoms, support, exploration and way of training. The probe's thresholds were chosen on
seeds from 1000 on. Predictions are kept in FOLDER, by default runs/probe-accuracy, and are not trained again.
"""

import sys
import time
from collections import Counter
from pathlib import Path

import gymnasium
import numpy as np
from small_agents import FAULTS, agent, varied

from distlqr.experiments import probe
from distlqr.experiments.output.files import write_arrays
from distlqr.experiments.output.markup import markdown_table

SEEDS = range(20)
EARLY_STEPS = (0, 300, 600, 1000, 2000, 4000)
seconds = []


def graded(folder, settings, steps=None):
    """The report on an agent after `steps` steps of its training, by default all."""
    steps = settings.steps if steps is None else steps
    path = folder / f"{settings.kind}-{'+'.join(settings.faults) or 'right'}-{settings.seed}-{steps}.npz"
    if not path.exists():
        values, weights = agent(settings).learn(steps).predict(np.eye(12))
        write_arrays(path, {"values": values, "weights": weights})
    with np.load(path) as stored:
        prediction = stored["values"], stored["weights"]
    env = gymnasium.make("distlqr/Probe-v0", reward_scale=settings.reward_scale)
    start = time.process_time()
    report = probe(lambda observations: prediction, env, rewards=True)
    seconds.append(time.process_time() - start)
    return report


def with_two_faults(kind, seed):
    chosen = np.random.default_rng([seed, 2, kind == "qr"]).choice(FAULTS[kind], 2, replace=False)
    return varied(kind, seed, tuple(map(str, chosen)))


def tally(outcomes):
    """The number of hits, and what was said instead of each miss."""
    misses = Counter(said for hit, said in outcomes if not hit)
    instead = ", ".join(f"{count} {said}" for said, count in misses.items())
    return f"{len(outcomes) - misses.total()} of {len(outcomes)}" + (f" ({instead})" if misses else "")


def first(report):
    return report.findings[0] if report.findings else "passed"


def column(folder, kind):
    reports = [graded(folder, varied(kind, seed)) for seed in SEEDS]
    cells = {"right agents that pass": tally([(each.passed, first(each)) for each in reports])}
    reports = [graded(folder, varied(kind, seed), steps) for seed in SEEDS for steps in EARLY_STEPS]
    outcomes = [(each.findings in ((), ("unexplained",)), first(each)) for each in reports]
    cells["undertrained, and not accused"] = tally(outcomes)
    for fault in FAULTS[kind]:
        reports = [graded(folder, varied(kind, seed, (fault,))) for seed in SEEDS]
        cells[f"{fault} named first"] = tally([(first(each) == fault, first(each)) for each in reports])
    pairs = [with_two_faults(kind, seed) for seed in SEEDS]
    reports = [graded(folder, settings) for settings in pairs]
    cells["two faults, and not passed"] = tally([(not each.passed, "passed") for each in reports])
    named = sum(set(settings.faults) <= set(each.findings) for settings, each in zip(pairs, reports, strict=True))
    cells["two faults, both named"] = f"{named} of {len(pairs)}"
    return cells


def main(folder="runs/probe-accuracy"):
    columns = [column(Path(folder), kind) for kind in FAULTS]
    names = dict.fromkeys(name for cells in columns for name in cells)
    print(markdown_table(("", "QR", "C51"), [(name, *(cells.get(name) for cells in columns)) for name in names]))
    print(f"Grading took {np.median(seconds):.2f} s at the median, and at most {max(seconds):.2f} s.")


if __name__ == "__main__":
    main(*sys.argv[1:])
