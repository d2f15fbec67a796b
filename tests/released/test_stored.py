"""What `store.py` stored with an earlier release opens, scores, reports and resumes."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stable_baselines3.common.env_util import make_vec_env

from distlqr.agents import QRD4PG
from distlqr.analytic import Problem, score
from distlqr.envs import LQREnv
from distlqr.experiments.output.run_folder import read_results


@pytest.fixture(autouse=True)
def stored(cli, blank_pictures, no_workers):
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"))


def read(path):
    return json.loads(Path(path).read_text())


def rows(folder):
    return read(f"{folder}/results.json")["results"]


def unpickled(name):
    return pickle.loads(Path(f"pickles/{name}.pkl").read_bytes())


def assert_same_scores(found, row):
    names = [name for name in ("w1", "w1_rel", "ks", "cramer", "cvar_error", "floor_w1_rel") if name in row]
    assert_allclose([found[name] for name in names], [row[name] for name in names], rtol=1e-6)


def test_pickles_load_and_work():
    everything, expected = (
        [unpickled(path.stem) for path in Path("pickles").glob("*.pkl")],
        read("pickles/expected.json"),
    )
    assert all(type(each).__module__.startswith("distlqr.") for each in everything)
    assert_allclose([unpickled(f"laws{i}").median() for i in range(3)], expected["medians"])
    for i, draws in enumerate(expected["draws"]):
        noise = unpickled(f"noises{i}")
        assert_allclose(noise.sample(np.random.default_rng(0), 2), draws)
        loop = Problem(0.5 * np.eye(noise.dim), 1, 1, 1, 0.5, noise).closed_loop(0)
        assert loop.cost(np.ones(noise.dim), tol=0.05).method.startswith("Riccati") == (i == 0)
    for i, atoms in enumerate(expected["critics"]):
        assert_allclose(unpickled(f"critics{i}").predict([[1.0]])[0][0], atoms, rtol=1e-5, atol=1e-6)
    for i, observation in enumerate(expected["steps"]):
        env = unpickled(f"envs{i}")
        assert_allclose(env.step(np.zeros(env.action_space.shape))[0], observation)
    problem = unpickled("problem")
    for loop in (unpickled("loops0"), problem.closed_loop(problem.optimal_gain())):
        assert loop.cost(np.ones(6)).median() == pytest.approx(expected["medians"][0])
    evaluation = unpickled("evaluation")
    assert evaluation.summary()["w1"] == pytest.approx(score(evaluation.values, None, evaluation.law).w1.mean())
    assert unpickled("critics0").fit(unpickled("data")).predict([[1.0]])[0].shape == (1, 4)


@pytest.mark.parametrize("folder", ["bench", "sweep", "train-qrd4pg"])
def test_predictions_score_as_they_did(cli, folder):
    for row in rows(folder):
        name = row.get("cell", f"{row['critic']}-0")
        assert_same_scores(json.loads(cli("score", folder, f"{folder}/predictions/{name}.npz", "--json").out), row)


@pytest.mark.parametrize("folder", ["bench", "sweep", "train-ppo"])
def test_runs_report(cli, folder):
    assert rows(folder)[0]["critic"] in cli("report", folder).out


def test_finished_runs_are_not_taken_for_crashed_ones(cli):
    for command in ("bench", "export", "reproduce"):
        assert "already holds a run" in cli(command, "--out", command, code=2).err
    assert len(read_results(Path("reproduce"))["results"]) > 20


def test_the_same_seed_exports_the_same_data(cli):
    cli("export", "data-center", "--transitions", 100, "--states", 2, "--out", "again")
    for file in ("transitions.npz", "states.npz"):
        old, new = np.load(f"export/{file}"), np.load(f"again/{file}")
        assert old.files == new.files
        for name in old:
            assert_allclose(new[name], old[name], rtol=1e-10)
    np.savez("mine.npz", states=old["states"], values=np.ones((2, 1)))
    assert json.loads(cli("score", "export", "mine.npz", "--json").out)["mean_error"] < 0


def test_a_sweep_resumes_and_the_same_seeds_give_the_same_scores(cli):
    before, document = rows("sweep"), read("sweep/results.json")
    Path("sweep/results.json").write_text(json.dumps(document | {"results": before[:4]}))
    assert "4 cells run, 4 already done" in cli("sweep", "grid.toml", "--jobs", 1, "--out", "sweep").out
    assert_allclose([row["w1"] for row in rows("sweep")], [row["w1"] for row in before], rtol=1e-4)


@pytest.mark.parametrize(("algo", "steps"), [("qrd4pg", 1120), ("td3", 1040), ("ppo", 2000)])
@pytest.mark.usefixtures("brief_scoring")
def test_training_resumes(cli, algo, steps):
    cli("train", "--resume", "--steps", steps, "--out", f"train-{algo}")
    assert rows(f"train-{algo}")[0]["steps"] == steps


def test_a_model_with_normalised_rewards_and_four_environments():
    env = make_vec_env(lambda: LQREnv("scalar"), 2)
    loaded = QRD4PG.load("normalised.zip", env, exploration=0.8, n_steps=1)
    fresh = QRD4PG("LinearPolicy", env, policy_kwargs={"net_arch": [8], "n_atoms": 8})
    fresh.set_parameters("normalised.zip")
    for model in (loaded, fresh):
        assert_allclose(model.cost_distribution([1.0])[0], read("normalised.json"), rtol=1e-4)
    loaded.learn(8)
    assert np.std([loaded.action_noise() for _ in range(5000)]) == pytest.approx(0.8, rel=0.1)
    assert not hasattr(loaded.replay_buffer, "n_steps")
