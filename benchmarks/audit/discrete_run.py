"""One run on the discrete task: python discrete_run.py FOLDER LIBRARY CRITIC SCALE SEED"""

import runpy
import sys
import time
from pathlib import Path

import numpy as np

from distlqr.analytic import preset
from distlqr.experiments import evaluate_discrete
from distlqr.experiments.control.algorithms import DQNTrainer
from distlqr.experiments.control.vec_env import ScaledRewards
from distlqr.experiments.settings import TrainSettings

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def ours(critic, scale, seed):
    """With the settings of `distlqr train`."""
    trainer = DQNTrainer(preset("data-center"), TrainSettings(critic, seed=seed))
    trainer.env = ScaledRewards(trainer.env, scale)
    model = trainer.new_model().learn(TrainSettings.steps)

    def predict(states):
        values, weights = model.cost_distribution(states)
        return values / scale, weights

    return evaluate_discrete(predict, trainer.env)


def scored(library, critic, scale, seed):
    if library == "distlqr":
        return ours(critic, scale, seed)
    if library == "tianshou":
        return runpy.run_path(EXAMPLES / "tianshou_dqn.py")["scored"](critic, scale, seed)
    return runpy.run_path(EXAMPLES / "sb3_qrdqn.py")["scored"](scale, seed)


if __name__ == "__main__":
    folder, library, critic, scale, seed = sys.argv[1:]
    found = scored(library, critic, float(scale), int(seed))
    figures = {**found.summary(), "seconds": time.process_time()}
    np.savez(Path(folder, "predictions.npz"), values=found.values, weights=found.weights, **figures)
