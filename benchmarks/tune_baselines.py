"""The same tuning for every baseline: three learning rates, on one development task of each family.

    OMP_NUM_THREADS=1 python benchmarks/tune_baselines.py [--row NAME]... [--keep FILE]

It ends by printing each baseline's best rate, as exam version 2 lists them.
"""

from development.table import critic, main

from distlqr.agents.registry import HEADS
from distlqr.experiments.registry import CRITICS

UPDATES = 2000
RATES = (0.003, 0.01, 0.03)
TASKS = ("dev-student", "dev-maze", "dev-swing")
BASELINES = [name for name, entry in CRITICS.items() if entry.head and not HEADS[entry.head].learner]
ROWS = {f"{name}@{rate}": critic(name, updates=UPDATES, learning_rate=rate) for name in BASELINES for rate in RATES}

if __name__ == "__main__":
    scores = main(__doc__, ROWS, TASKS)
    for name in BASELINES:
        tried = {rate: scores[row] for rate in RATES if (row := f"{name}@{rate}") in scores}
        if len(tried) == len(RATES):
            print(f"{name} = {{ learning_rate = {min(tried, key=tried.get)} }}")
