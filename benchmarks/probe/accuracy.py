"""How often the probe is right about small agents whose faults are known.

    python benchmarks/probe/accuracy.py [VERSION [SEEDS [FIRST_SEED [FOLDER]]]]

Each seed draws its own network, atoms, support, exploration and way of training. The probe's rules were chosen on seeds
below 3010, and for version 0 below 3002: whoever changes a rule after looking at others must measure on new ones.
Predictions are kept in FOLDER, by default runs/probe-accuracy, and are not trained again.
"""

import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

import gymnasium
import numpy as np
from small_agents import FAULTS, LONG_FAULTS, agent, varied

from distlqr.experiments import probe
from distlqr.experiments.output.files import write_arrays
from distlqr.experiments.output.markup import markdown_table

EARLY_STEPS = (0, 300, 600, 1000, 2000, 4000)
RIGHT_AGENTS = 3  # for each seed of the faulty ones
seconds = []


def predictions(folder, settings, stops):
    """An agent's prediction after each number of steps in `stops`."""
    path = folder / f"v{settings.version}-{settings.kind}-{'+'.join(settings.faults) or 'right'}-{settings.seed}.npz"
    path = path.with_name(path.name.replace(":", "-"))
    if not path.exists():
        learner = agent(settings)
        values, weights = zip(*(learner.learn(steps).predict(np.eye(learner.states)) for steps in stops), strict=True)
        write_arrays(path, {"values": np.array(values), "weights": np.array(weights)})
    with np.load(path) as stored:
        return list(zip(stored["values"], stored["weights"], strict=True))


def graded(settings, prediction):
    """With a new environment, so `same-seed` must be told from the prediction alone."""
    env = gymnasium.make(f"distlqr/Probe-v{settings.version}", reward_scale=settings.reward_scale)
    start = time.process_time()
    report = probe(lambda observations: prediction, env, rewards=True, allow=allowed(settings))
    seconds.append(time.process_time() - start)
    return report


def allowed(settings):
    return ["off-policy-steps"] if settings.n > 1 else []


def blamed(settings, report):
    return [name for name in report.findings if name not in allowed(settings)] or ["passed"]


def outcomes(folder, kind, version, seed):
    """Rows of the table, each with whether the probe was right, and what it said first."""
    for own_seed in range(RIGHT_AGENTS * seed, RIGHT_AGENTS * (seed + 1)):
        settings = varied(kind, own_seed, (), version)
        stops = (None,) if own_seed % RIGHT_AGENTS else (*EARLY_STEPS, None)
        *early, last = (graded(settings, each) for each in predictions(folder, settings, stops))
        yield "no fault, and passes", last.passed, blamed(settings, last)[0]
        for report in early:
            said = blamed(settings, report)[0]
            yield "undertrained, and not accused", said in ("passed", "unexplained"), said
    singles = FAULTS[kind] + LONG_FAULTS * version
    pair = np.random.default_rng([seed, 2, kind == "qr"]).choice(FAULTS[kind], 2, replace=False).tolist()
    for faults in (*zip(singles), tuple(pair)):
        settings = varied(kind, seed, faults, version)
        said = blamed(settings, graded(settings, *predictions(folder, settings, [None])))
        if len(faults) == 1:
            yield faults[0], said[0] == faults[0].split(":")[0], said[0]
        else:
            yield "two faults, and fails", said != ["passed"], "passed"
            yield "two faults, both named", set(faults) <= set(said), "not"


def tally(results):
    """The number of hits, and what was said instead of each miss."""
    misses = Counter(said for hit, said in results if not hit)
    instead = ", ".join(f"{count} {said}" for said, count in misses.items())
    return f"{len(results) - misses.total()} of {len(results)}" + (f" ({instead})" if misses else "")


def main(version=1, seeds=3, first_seed=3010, folder="runs/probe-accuracy"):
    table = defaultdict(lambda: defaultdict(list))
    for seed in range(int(first_seed), int(first_seed) + int(seeds)):
        for kind in FAULTS:
            for row, hit, said in outcomes(Path(folder), kind, int(version), seed):
                table[row][kind].append((hit, said))
    rows = [(row, *(tally(cells[kind]) if kind in cells else "" for kind in FAULTS)) for row, cells in table.items()]
    print(markdown_table(("", "QR", "C51"), rows))
    print(f"Grading took {np.median(seconds):.2f} s at the median, and at most {max(seconds):.2f} s.")


if __name__ == "__main__":
    main(*sys.argv[1:])
