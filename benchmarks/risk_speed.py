"""`estimate_return` against Stable-Baselines3's `evaluate_policy`, on CartPole with a PPO policy; and its memory.

python benchmarks/risk_speed.py
"""

import time
import tracemalloc

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

from distlqr.experiments import estimate_return


def speed(play, episodes):
    """Episodes in a processor second, and their mean return."""
    began = time.process_time()
    mean = play(episodes)
    return episodes / (time.process_time() - began), mean


def peak_megabytes(steps):
    env = gymnasium.make("MountainCar-v0", max_episode_steps=steps)
    tracemalloc.start()
    estimate_return(env, lambda observations: np.ones(len(observations), int), episodes=max(2**16 // steps, 1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


if __name__ == "__main__":
    torch.set_num_threads(1)
    model = PPO("MlpPolicy", "CartPole-v1", seed=0).learn(10_000)
    theirs = speed(lambda count: evaluate_policy(model, Monitor(gymnasium.make("CartPole-v1")), count)[0], 100)
    ours = speed(lambda count: estimate_return("CartPole-v1", model, episodes=count).mean().value, 1000)
    for name, (rate, mean) in (("evaluate_policy", theirs), ("estimate_return", ours)):
        print(f"{name}: {rate:.1f} episodes a second, mean return {mean:.0f}")
    print(f"ratio {ours[0] / theirs[0]:.1f}")
    for steps in (500, 5000, 50_000):
        print(f"episodes of {steps:,} steps: {peak_megabytes(steps):.1f} MB")
