"""Settings for race.py: python benchmarks/tune_race.py split|sbx|contrib SECONDS

One setting after another takes the value that gives the least excess cost after `SECONDS` of processor time, as the
geometric mean over the development plants. The search starts from the race's settings.
"""

import os
import sys
import time

import numpy as np
import race
from development.linear import control_plants

from distlqr.experiments.threads import one_thread

SEED = 100
CHOICES = {
    "ent_coef": ("auto", "auto_0.1", 0.003, 0.03, 0.3),
    "top_quantiles_to_drop_per_net": (0, 2),
    "tau": (0.02, 0.1, 0.3),
    "rate": (3e-3, 8e-3, 2e-2, 4e-2),
    "n_quantiles": (5, 10, 25),
    "batch_size": (128, 256, 512),
    "gradient_steps": (1, 2, 4),
    "train_freq": (1, 2, 4, 8),
    "exploration": (0.55, 0.9),
}


def split(problem, seed, rate, **settings):
    model = race.split(problem, seed)[0]
    chosen = {"gamma": model.gamma, "seed": seed, "learning_rate": race.falling(rate), **settings}
    return type(model)("MlpPolicy", model.env, final_fit=False, **chosen), 1.0


LEARNERS = {"split": split, "sbx": race.sbx, "contrib": race.contrib}
STARTS = {
    "split": {"rate": 0.01, "tau": 0.1, "batch_size": 256, "exploration": 0.55, "gradient_steps": 1, "train_freq": 1},
    **race.TUNED,
}


class Deadline(race.Compilation):
    """Ends the run `budget` seconds after compilation."""

    def __init__(self, budget):
        super().__init__()
        self._budget, self.progress = budget, 1.0

    def _on_step(self):
        super()._on_step()
        if self.seconds:
            self.progress = 1 - (time.process_time() - self._began - self.seconds) / self._budget
        return self.progress > 0


def trial(learner, problem, seconds, settings):
    model, sizes = learner(problem, SEED, **settings)
    deadline, schedule = Deadline(seconds), model.lr_schedule
    model.lr_schedule = lambda _: schedule(deadline.progress)
    model.learn(10**9, deadline)
    return race.excess_cost(model, sizes, problem), model.num_timesteps


def search(name, seconds):
    def score(settings):
        found = [trial(LEARNERS[name], each, seconds, settings) for each in control_plants().values()]
        print(settings, ", ".join(f"{excess:.2%} in {steps} steps" for excess, steps in found), flush=True)
        return np.mean([np.log(np.clip(excess, 1e-4, 10)) for excess, _ in found])

    best, least = STARTS[name], score(STARTS[name])
    for key, values in CHOICES.items():
        for settings in [best | {key: value} for value in values if best.get(key, value) != value]:
            if (found := score(settings)) < least:
                best, least = settings, found
    return best


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with one_thread():
        print("best:", search(sys.argv[1], float(sys.argv[2])))
