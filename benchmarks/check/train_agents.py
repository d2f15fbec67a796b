"""Train the agents of docs/check-results.md, and keep them in a folder. One that is there already is left alone.

    python benchmarks/check/train_agents.py runs/agents [NAME ...]

sb3-contrib's settings start from those of RL Baselines3 Zoo, with smaller networks.
"""

import sys
from pathlib import Path

import sb3_contrib

from distlqr import agents

SMALL = {"net_arch": [64, 64]}
AGENTS = {
    "contrib-qrdqn-cartpole": lambda: sb3_contrib.QRDQN(
        "MlpPolicy",
        "CartPole-v1",
        learning_rate=2.3e-3,
        batch_size=64,
        learning_starts=1000,
        target_update_interval=10,
        train_freq=256,
        gradient_steps=128,
        exploration_fraction=0.16,
        exploration_final_eps=0.04,
        policy_kwargs={"net_arch": [128, 128], "n_quantiles": 10},
        seed=0,
    ).learn(50_000),
    "contrib-tqc-pendulum": lambda: sb3_contrib.TQC(
        "MlpPolicy", "Pendulum-v1", learning_rate=1e-3, batch_size=128, policy_kwargs=SMALL, seed=0
    ).learn(15_000),
    "contrib-qrdqn-lander": lambda: sb3_contrib.QRDQN(
        "MlpPolicy",
        "LunarLander-v3",
        learning_rate=1e-3,
        batch_size=64,
        learning_starts=5000,
        target_update_interval=250,
        exploration_fraction=0.24,
        exploration_final_eps=0.1,
        policy_kwargs={"net_arch": [128, 128], "n_quantiles": 32},
        seed=0,
    ).learn(100_000),
    "our-qrdqn-cartpole": lambda: agents.QRDQN("MlpPolicy", "CartPole-v1", gamma=0.99, seed=0).learn(25_000),
    "our-qrd4pg-pendulum": lambda: agents.QRD4PG("MlpPolicy", "Pendulum-v1", gamma=0.99, seed=0).learn(12_000),
}

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name in sys.argv[2:] or AGENTS:
        path = folder / f"{name}.zip"
        if not path.exists():
            AGENTS[name]().save(path)
            print(path, flush=True)
