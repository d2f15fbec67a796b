"""What `store_0_2.py` stored with release 0.2.0 opens, predicts, grades and resumes."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from distlqr import agents

MODELS = {
    **dict.fromkeys(("C51", "QRDQN", "IQN", "FQF"), "CartPole-v1"),
    **dict.fromkeys(("QRD4PG", "DistributionalActorCritic", "SplitActorCritic"), "Pendulum-v1"),
}


@pytest.fixture(autouse=True)
def expected(cli, blank_pictures, no_workers):
    shutil.unpack_archive(Path(__file__).with_name("release-0.2.0.zip"))
    return json.loads(Path("expected.json").read_text())


def unpickled(name):
    return pickle.loads(Path(f"pickles/{name}.pkl").read_bytes())


def rows(folder):
    return json.loads(Path(folder, "results.json").read_text())["results"]


@pytest.mark.parametrize("name", MODELS)
def test_models_predict_as_they_did_and_go_on_from_their_transitions(name, expected):
    model = getattr(agents, name).load(f"models/{name}.zip", MODELS[name])
    observation = np.full(model.observation_space.shape, 0.1)
    assert_allclose(model.cost_distribution(observation), expected[name], rtol=1e-4, atol=1e-5)
    assert getattr(model, "risk_level", 0) == (0.5 if name in ("QRD4PG", "SplitActorCritic") else 0)
    assert model.learn(16).replay_buffer.size() == 64 + 16


def test_critics_predict_as_they_did(expected):
    heads = [path.stem.removeprefix("critic-") for path in Path("pickles").glob("critic-*")]
    assert len(heads) == 10
    for head in heads:
        assert_allclose(unpickled(f"critic-{head}").predict([[1.0]], [[0.5]]), expected[head], rtol=1e-4, atol=1e-5)
    assert unpickled("critic-quantile").fit(unpickled("data")).predict([[1.0]], [[0.5]])[0].shape == (1, 4)


def test_other_pickles_work():
    for name in ("QRDQN", "QRD4PG", "SplitActorCritic"):
        policy, model = unpickled(f"policy-{name}"), getattr(agents, name).load(f"models/{name}.zip")
        observations = np.random.default_rng(0).normal(size=(20, *model.observation_space.shape))
        assert_allclose(policy.predict(observations)[0], model.predict(observations, deterministic=True)[0])
    assert unpickled("evaluation").summary()["optimal_share"] == 0
    assert unpickled("env").optimal_action == 1
    card = unpickled("card")
    assert card.score is None
    assert "too wide" in card.findings["scarce"]
    assert "Blind finished 1 of the 12 tasks" in str(card)


def test_an_exam_resumes_and_reports(cli):
    before = rows("exam")
    critics = ("--critic", "stored_critic:Blind", "--critic", "mean-only")
    resumed = cli("exam", *critics, "--task", "scarce", "--seed", 0, "--out", "exam")
    assert "0 cells run, 2 already done" in resumed.out
    assert "edited" not in resumed.err
    assert rows("exam") == before
    scores = json.loads(cli("score", "exam", f"exam/predictions/{before[0]['cell']}.npz", "--json").out)
    assert scores["w1_rel"] == pytest.approx(before[0]["w1_rel"])


def test_an_export_is_graded_as_it_was(cli):
    (before,) = rows("papers")
    cli("exam", "--grade", "papers")
    (after,) = rows("papers")
    assert after["digest"] == before["digest"]
    for name in ("w1_rel", "floor_w1_rel", "mean_bias", "spread_ratio", "tail_ratio", "costly_w1_rel"):
        assert after[name] == pytest.approx(before[name], rel=1e-6)


@pytest.mark.usefixtures("brief_scoring")
def test_a_dqn_s_training_resumes(cli):
    cli("train", "--resume", "--steps", 220, "--out", "train-qrdqn")
    assert rows("train-qrdqn")[0]["steps"] == 220
