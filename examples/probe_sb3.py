"""Probe sb3-contrib's agents: python examples/probe_sb3.py qrdqn|tqc [SEED]"""

import sys

import gymnasium
from sb3_contrib import QRDQN, TQC
from stable_baselines3.common.utils import LinearSchedule

from distlqr.experiments import probe


def trained(name, seed):
    shared = {
        "gamma": 0.9,
        "learning_rate": LinearSchedule(3e-3, 0, 1),
        "batch_size": 128,
        "train_freq": 8,
        "seed": seed,
    }
    if name == "tqc":
        env = gymnasium.make("distlqr/Probe-v0", continuous=True)
        model = TQC("MlpPolicy", env, tau=0.05, policy_kwargs={"net_arch": [64, 64]}, **shared)
    else:
        env = gymnasium.make("distlqr/Probe-v0")
        exploring = {"target_update_interval": 500, "exploration_final_eps": 0.5}
        model = QRDQN("MlpPolicy", env, policy_kwargs={"n_quantiles": 32}, **exploring, **shared)
    return model.learn(20_000)


def probed(name, seed=0):
    return probe(trained(name, int(seed)))


if __name__ == "__main__":
    print(probed(*sys.argv[1:]))
