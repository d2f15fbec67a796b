"""One run on the discrete task: python discrete_run.py FOLDER LIBRARY CRITIC SCALE SEED"""

import runpy
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import torch

from distlqr.agents import QRDQN
from distlqr.analytic import preset
from distlqr.experiments import evaluate_discrete
from distlqr.experiments.control.algorithms import Trainer
from distlqr.experiments.control.vec_env import ScaledRewards
from distlqr.experiments.settings import TrainSettings

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
PEER_ATOMS = 32
PEER_STEPS_PER_UPDATE = 10


def ours(critic, scale, seed):
    """With the settings of `distlqr train`. "qrdqn-matched" differs only in having the peers' atoms and updates."""
    problem = preset("data-center")
    if critic == "qrdqn-matched":
        trainer = Trainer(problem, TrainSettings("qrdqn"), copies=PEER_STEPS_PER_UPDATE)
        env = ScaledRewards(trainer.env, scale)
        atoms = {"n_atoms": PEER_ATOMS}
        model = QRDQN("MlpPolicy", env, gamma=problem.gamma, seed=seed, train_freq=1, policy_kwargs=atoms)
    else:
        trainer = Trainer(problem, TrainSettings(critic, seed=seed))
        env = trainer.env = ScaledRewards(trainer.env, scale)
        model = trainer.new_model()
    model.learn(TrainSettings.steps)

    def predict(states):
        values, weights = model.cost_distribution(states)
        return values / scale, weights

    return evaluate_discrete(predict, env)


def plain_quantile_loss(quantiles, targets, sum_over_quantiles):
    """sb3-contrib's `quantile_huber_loss`, with the absolute error in place of Huber's function."""
    count = quantiles.shape[1]
    levels = (torch.arange(count)[:, None] + 0.5) / count
    errors = targets[:, None, :] - quantiles[:, :, None]
    losses = (levels - (errors < 0).float()).abs() * errors.abs()
    return losses.sum(dim=1).mean() if sum_over_quantiles else losses.mean()


def sb3_contrib(critic, scale, seed):
    """The example as it is. "qrdqn-plain-loss" differs only in its loss."""
    example = runpy.run_path(EXAMPLES / "sb3_qrdqn.py")["scored"]
    if critic == "qrdqn-plain-loss":
        with mock.patch("sb3_contrib.qrdqn.qrdqn.quantile_huber_loss", plain_quantile_loss):
            return example(scale, seed)
    return example(scale, seed)


def scored(library, critic, scale, seed):
    if library == "distlqr":
        return ours(critic, scale, seed)
    if library == "tianshou":
        return runpy.run_path(EXAMPLES / "tianshou_dqn.py")["scored"](critic, scale, seed)
    return sb3_contrib(critic, scale, seed)


if __name__ == "__main__":
    folder, library, critic, scale, seed = sys.argv[1:]
    found = scored(library, critic, float(scale), int(seed))
    figures = {**found.summary(), "seconds": time.process_time()}
    np.savez(Path(folder, "predictions.npz"), values=found.values, weights=found.weights, **figures)
