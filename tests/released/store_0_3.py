"""Store what release 0.3.0 added to users' disks, for `test_stored_0_3.py`. Run it with that release installed:

python tests/released/store_0_3.py tests/released/release-0.3.0.zip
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
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from distlqr import agents, experiments
from distlqr.agents.registry import HEADS
from distlqr.analytic import FiniteMDP
from distlqr.experiments.cli import main

CRITIC = """import numpy as np


class Blind:
    def fit(self, data):
        self.costs = 5 * data.costs[:4]

    def predict(self, observations, actions):
        return np.tile(self.costs, (len(observations), 1))
"""
EXAM = "exam --exam-version 2 --task lake --seed 0"
COMMANDS = (
    f"{EXAM} --critic stored_critic:Blind --critic mean-only --jobs 1 --out exam",
    f"{EXAM} --export papers",
    "probe --export probe",
    "probe --export probe-continuous --continuous --reward-scale 10 --seed 1",
)


def run(command):
    with suppress(SystemExit):
        main(command.split())


def probe_quantiles(**options):
    """The true quantiles of the cost on the probe: `(states, actions, atoms)`."""
    mdp = FiniteMDP.from_env(gymnasium.make("distlqr/Probe-v0", **options), 0.9)
    law = mdp.cost(mdp.optimal_policy(), *np.indices((mdp.n_states, mdp.n_actions)), tol=1e-6)
    return np.moveaxis(law.ppf((np.arange(32)[:, None, None] + 0.5) / 32), 0, -1)


def runs():
    Path("stored_critic.py").write_text(CRITIC)
    for command in COMMANDS:
        run(command)
    np.savez("papers/lake/0/predictions.npz", values=np.tile([-0.5, 0.0], (44, 1)))
    run("exam --grade papers")
    np.savez("probe/predictions.npz", values=probe_quantiles().mean(axis=-1, keepdims=True))
    np.savez("probe-continuous/predictions.npz", values=probe_quantiles(continuous=True, reward_scale=10).repeat(3, 1))
    run("probe --grade probe --out probe-report")
    run("probe --grade probe-continuous --out probe-continuous-report")


def models():
    """Each kind of agent, saved with its newest transitions. Returns them by name."""
    small = {"learning_starts": 40, "batch_size": 16, "buffer_size": 100, "seed": 0}
    small["policy_kwargs"] = {"net_arch": [4], "n_atoms": 4}
    found = {}
    for name in ("C51", "QRDQN", "IQN", "FQF"):
        found[name] = getattr(agents, name)("MlpPolicy", "CartPole-v1", **small)
    found["DistributionalDQN"] = agents.DistributionalDQN("MlpPolicy", "FrozenLake-v1", head="mixture", **small)
    for name in ("D4PG", "QRD4PG", "IQND4PG", "SDPG"):
        found[name] = getattr(agents, name)("MlpPolicy", "Pendulum-v1", **small)
    found["DistributionalActorCritic"] = agents.DistributionalActorCritic(
        "LinearPolicy", "Pendulum-v1", head="split", **small
    )
    found["SplitActorCritic"] = agents.SplitActorCritic("MlpPolicy", "Pendulum-v1", risk_level=0.5, **small)
    normalised = VecNormalize(make_vec_env("Pendulum-v1", 1), norm_obs=False)
    found["QRD4PG-normalised"] = agents.QRD4PG("MlpPolicy", normalised, n_steps=2, **small)
    for model in found.values():
        model.learn(64)

    # Enough transitions for a report, and so few updates that it is kept.
    reported = agents.SplitActorCritic("LinearPolicy", make_vec_env("Pendulum-v1", 8), learning_starts=5568, seed=0)
    found["SplitActorCritic-report"] = reported.learn(5632)
    for name, model in found.items():
        model.save(f"models/{name}.zip")
    assert reported.policy.critic.report is not None
    return found


def critics():
    states = np.random.default_rng(0).normal(size=(50, 1))
    last = np.arange(50) % 5 == 4
    data = agents.Transitions(states, states, states[:, 0] ** 2, states[::-1].copy(), last, last, -states)
    settings = agents.CriticSettings(updates=6, hidden=(4,), atoms=4)
    fitted = {f"critic-{head}": agents.TDCritic(head, 0.5, 0, settings).fit(data) for head in HEADS}
    return data, fitted


def reports():
    env = gymnasium.make("distlqr/Probe-v0")
    right = probe_quantiles()
    tosses = np.random.default_rng(0).integers(2, size=4000)
    step = {
        "observations": np.zeros((2, 1)),
        "actions": np.zeros((1, 1)),
        "terminations": [True],
        "truncations": [False],
    }
    episodes = [{**step, "rewards": [float(toss)]} for toss in tosses]
    found = {
        "check-branches": experiments.check_critic(
            agents.QRDQN.load("models/QRDQN.zip"), gymnasium.make("CartPole-v1"), queries=16, rollouts=8
        ),
        "check-episodes": experiments.check_episodes(
            lambda observations, actions: np.tile([0.0, 1.0], (len(observations), 1)), episodes, 0.9, rewards=True
        ),
        "probe-passed": experiments.probe(lambda observations: right[observations.argmax(axis=1)], env),
        "probe-failed": experiments.probe(lambda observations: -right[observations.argmax(axis=1)], env),
    }
    for name in ("check-branches", "check-episodes"):
        found[name].save(name)
    return found


def pickles(models):
    data, fitted = critics()
    verdicts = reports()
    card = experiments.ReportCard(Path("exam"))
    policies = {f"policy-{name}": models[name].policy for name in ("C51", "SplitActorCritic")}
    env = gymnasium.make("distlqr/Probe-v0", reward_scale=2).unwrapped
    env.reset(seed=0)
    Path("pickles").mkdir()
    for name, value in {"data": data, "card": card, "env": env, **fitted, **verdicts, **policies}.items():
        Path(f"pickles/{name}.pkl").write_bytes(cloudpickle.dumps(value))

    expected = {name: np.array(critic.predict([[1.0]], [[0.5]])).tolist() for name, critic in fitted.items()}
    for name, model in models.items():
        observation = np.full(model.observation_space.shape, 0.1) if model.observation_space.shape else 1
        expected[name] = {
            "env": model.get_env().get_attr("spec")[0].id,
            "observation": np.array(observation).tolist(),
            "action": model.predict(observation, deterministic=True)[0].tolist(),
            "atoms": np.array(model.cost_distribution(observation)).tolist(),
        }
    for name, report in verdicts.items():
        expected[name] = {"passed": report.passed, "findings": report.findings}
    expected["card"] = card.findings
    expected["step"] = env.step(1)[0].tolist()
    Path("expected.json").write_text(json.dumps(expected))


if __name__ == "__main__":
    archive = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        runs()
        pickles(models())
        for folder in [*Path().glob("*/figures"), *Path().glob("*/tensorboard"), *Path().glob("__pycache__")]:
            shutil.rmtree(folder)
        for file in Path().glob("*/*.html"):
            file.unlink()
        shutil.make_archive(archive.with_suffix(""), "zip", scratch)
