"""Store what release 0.2.0 added to users' disks, for `test_stored_0_2.py`. Run it with that release installed:

python tests/released/store_0_2.py tests/released/release-0.2.0.zip
"""

import json
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import cloudpickle
import gymnasium
import numpy as np

from distlqr import agents, experiments
from distlqr.experiments.cli import main

HEADS = ("quantile", "categorical", "iqn", "sample", "gaussian", "mixture", "mmd", "fqf", "flow", "split")
CRITIC = """import numpy as np


class Blind:
    def fit(self, data):
        self.costs = 5 * data.costs[:4]

    def predict(self, observations, actions):
        return np.tile(self.costs, (len(observations), 1))
"""
COMMANDS = (
    "exam --critic stored_critic:Blind --critic mean-only --task scarce --seed 0 --jobs 1 --out exam",
    "exam --export papers --task scarce --seed 0",
    "train scalar --algo qrdqn --steps 200 --out train-qrdqn",
)


def run(command):
    with suppress(SystemExit):
        main(command.split())


def runs():
    Path("stored_critic.py").write_text(CRITIC)
    for command in COMMANDS:
        run(command)
    np.savez("papers/scarce/0/predictions.npz", values=np.tile([20.0, 30.0], (256, 1)))
    run("exam --grade papers")


def models():
    """Each kind of agent, saved with its newest transitions. Returns them by name."""
    small = {"learning_starts": 40, "batch_size": 16, "buffer_size": 100, "seed": 0}
    small["policy_kwargs"] = {"net_arch": [4], "n_atoms": 4}
    found = {
        name: getattr(agents, name)("MlpPolicy", "CartPole-v1", **small) for name in ("C51", "QRDQN", "IQN", "FQF")
    }
    found["QRD4PG"] = agents.QRD4PG("MlpPolicy", "Pendulum-v1", risk_level=0.5, **small)
    found["DistributionalActorCritic"] = agents.DistributionalActorCritic(
        "LinearPolicy", "Pendulum-v1", head="split", **small
    )
    found["SplitActorCritic"] = agents.SplitActorCritic("MlpPolicy", "Pendulum-v1", risk_level=0.5, **small)
    for name, model in found.items():
        model.learn(64).save(f"models/{name}.zip")
    return found


def pickles(models):
    states = np.random.default_rng(0).normal(size=(50, 1))
    last = np.arange(50) % 5 == 4
    data = agents.Transitions(states, states, states[:, 0] ** 2, states[::-1].copy(), last, last, -states)
    settings = agents.CriticSettings(updates=6, hidden=(4,), atoms=4)
    critics = {head: agents.TDCritic(head, 0.5, 0, settings).fit(data) for head in HEADS}
    env = gymnasium.make("distlqr/DiscreteLQR-v0", problem="scalar").unwrapped
    objects = {
        "data": data,
        "env": env,
        "card": experiments.ReportCard(Path("exam")),
        "evaluation": experiments.evaluate_discrete(lambda states: np.ones((2, 3, 2)), env, states=2),
        **{f"critic-{head}": critic for head, critic in critics.items()},
        **{f"policy-{name}": models[name].policy for name in ("QRDQN", "QRD4PG", "SplitActorCritic")},
    }
    Path("pickles").mkdir()
    for name, value in objects.items():
        Path(f"pickles/{name}.pkl").write_bytes(cloudpickle.dumps(value))
    expected = {head: np.array(critic.predict([[1.0]], [[0.5]])).tolist() for head, critic in critics.items()}
    for name, model in models.items():
        expected[name] = np.array(model.cost_distribution(np.full(model.observation_space.shape, 0.1))).tolist()
    Path("expected.json").write_text(json.dumps(expected))


if __name__ == "__main__":
    archive = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        runs()
        pickles(models())
        for folder in [*Path().glob("*/figures"), *Path().glob("*/tensorboard"), *Path().glob("__pycache__")]:
            shutil.rmtree(folder)
        for file in [*Path().glob("*/card.html"), *Path().glob("*/replay_buffer.pkl")]:
            file.unlink()
        shutil.make_archive(archive.with_suffix(""), "zip", scratch)
