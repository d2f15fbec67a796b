"""Whether `fit_critic` passes a fresh `check_critic`, for six trained policies.

    python benchmarks/check/train_agents.py runs/agents
    python benchmarks/fit_critic.py runs/agents [NAME ...]

The sixth is PPO on an inventory task, which is trained here. Lunar Lander needs Box2D.
"""

import argparse
import time
from pathlib import Path

import gymnasium
import numpy as np
from gymnasium import spaces
from stable_baselines3 import PPO

from distlqr.experiments import check_critic, fit_critic


class Inventory(gymnasium.Env):
    """Order up to 7 units a day into a store of 20. Demand is Poisson, and on one day in 30 it spikes."""

    observation_space = spaces.Box(0, 1, (1,))
    action_space = spaces.Discrete(8)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stock = self.np_random.integers(11)
        return np.float32([self.stock / 20]), {}

    def step(self, order):
        held = min(self.stock + order, 20)
        demand = self.np_random.poisson(15 if self.np_random.random() < 1 / 30 else 3)
        self.stock = max(held - demand, 0)
        reward = min(held, demand) - 0.5 * order - 0.1 * self.stock - 2 * max(demand - held, 0)
        return np.float32([self.stock / 20]), float(reward), False, False, {}


gymnasium.register("Inventory-v0", Inventory, max_episode_steps=100)
POLICIES = {
    "ppo-inventory": "Inventory-v0",
    "contrib-qrdqn-cartpole": "CartPole-v1",
    "our-qrdqn-cartpole": "CartPole-v1",
    "contrib-tqc-pendulum": "Pendulum-v1",
    "our-qrd4pg-pendulum": "Pendulum-v1",
    "contrib-qrdqn-lander": "LunarLander-v3",
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="By default all of them.")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name in options.names or POLICIES:
        path = options.folder / f"{name}.zip"
        if name == "ppo-inventory" and not path.exists():
            PPO("MlpPolicy", POLICIES[name], gamma=0.95, seed=0).learn(20_000).save(path)
        began = time.process_time()
        critic = fit_critic(POLICIES[name], path, seed=options.seed)
        seconds = time.process_time() - began
        report = check_critic(critic, POLICIES[name], path, rewards=True, seed=options.seed)
        print(
            f"{name}: {seconds:.0f} processor seconds; its own check: {critic.report.verdict}\n{report}\n", flush=True
        )
