"""What `store_0_3.py` stored with release 0.3.0 opens, predicts, grades and resumes."""

import json
import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3.common.save_util import load_from_zip_file

from distlqr import agents

ARCHIVE = Path(__file__).with_name("release-0.3.0.zip")
EXPECTED = json.loads(zipfile.Path(ARCHIVE, "expected.json").read_text())
MODELS = [name for name, stored in EXPECTED.items() if "atoms" in stored]
CRITICS = [name for name in EXPECTED if name.startswith("critic-")]


@pytest.fixture(autouse=True)
def stored(cli, blank_pictures, no_workers):
    shutil.unpack_archive(ARCHIVE)


def unpickled(name):
    return pickle.loads(Path(f"pickles/{name}.pkl").read_bytes())


def rows(folder):
    return json.loads(Path(folder, "results.json").read_text())["results"]


def test_the_archive_is_whole():
    assert (len(MODELS), len(CRITICS)) == (13, 14)


@pytest.mark.parametrize("name", MODELS)
def test_models_act_and_predict_as_they_did_and_go_on_from_their_transitions(name):
    expected = EXPECTED[name]
    model = getattr(agents, name.partition("-")[0]).load(f"models/{name}.zip", expected["env"], keep_transitions=True)
    observation = np.array(expected["observation"])
    assert_allclose(model.predict(observation, deterministic=True)[0], expected["action"], rtol=1e-4, atol=1e-6)
    assert_allclose(model.cost_distribution(observation), expected["atoms"], rtol=1e-4, atol=1e-5)
    steps = model.num_timesteps
    assert model.learn(16).replay_buffer.size() == steps + 16


def test_an_actor_critic_keeps_the_moments_that_adam_had():
    held = load_from_zip_file("models/QRD4PG.zip")[1]["policy.critic_optimizer"]["state"]
    found = agents.QRD4PG.load("models/QRD4PG.zip").policy.critic_optimizer.state_dict()
    assert held[2]["exp_avg_sq"].any()
    assert_array_equal(found["soap.soap.moments.1.second"], held[2]["exp_avg_sq"])
    assert_array_equal(found["adam"]["state"][1]["exp_avg"], held[3]["exp_avg"])
    assert found["soap.done"] == held[0]["step"]


def test_a_model_that_is_saved_again_keeps_its_report():
    expected = EXPECTED["SplitActorCritic-report"]
    agents.SplitActorCritic.load("models/SplitActorCritic-report.zip").save("again.zip")
    found = agents.SplitActorCritic.load("again.zip").cost_distribution(expected["observation"])
    assert_allclose(found, expected["atoms"], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("name", CRITICS)
def test_critics_predict_as_they_did_and_can_be_fitted_again(name):
    critic = unpickled(name)
    assert_allclose(critic.predict([[1.0]], [[0.5]]), EXPECTED[name], rtol=1e-4, atol=1e-5)
    assert critic.fit(unpickled("data")).predict([[1.0]], [[0.5]])[0].shape == (1, 4)


@pytest.mark.parametrize("name", ["check-branches", "check-episodes", "probe-passed", "probe-failed"])
def test_pickled_verdicts_say_what_they_said_and_can_be_saved(name):
    report, expected = unpickled(name), EXPECTED[name]
    assert (report.passed, list(report.findings)) == (expected["passed"], expected["findings"])
    assert all(finding in str(report) for finding in expected["findings"])
    if name.startswith("check"):
        (row,) = rows(name)
        assert (report.verdict, report.w1_vs_point) == (row["verdict"], row["w1_vs_point"])
        assert report.estimates["mean"] == tuple(row["estimates"]["mean"].values())
    if not report.passed:
        assert (report.save("again") / "report.html").exists()


def test_other_pickles_work():
    for name in ("C51", "SplitActorCritic"):
        action = unpickled(f"policy-{name}").predict(np.array(EXPECTED[name]["observation"]))[0]
        assert_allclose(action, EXPECTED[name]["action"], rtol=1e-4, atol=1e-6)
    assert_array_equal(unpickled("env").step(1)[0], EXPECTED["step"])
    card = unpickled("card")
    assert card.findings == EXPECTED["card"]
    assert card.rows == rows("exam")
    assert "Blind finished 1 of the 12 tasks" in str(card)


def test_an_exam_resumes_and_reports(cli):
    before = rows("exam")
    critics = ("--critic", "stored_critic:Blind", "--critic", "mean-only")
    resumed = cli("exam", "--exam-version", 2, *critics, "--task", "lake", "--seed", 0, "--out", "exam")
    assert "0 cells run, 2 already done" in resumed.out
    assert "edited" not in resumed.err
    assert rows("exam") == before


def test_an_exam_s_export_is_graded_as_it_was(cli):
    (before,) = rows("papers")
    cli("exam", "--grade", "papers")
    (after,) = rows("papers")
    assert after["digest"] == before["digest"]
    figures = {name: value for name, value in before.items() if isinstance(value, float)}
    assert "w1_vs_point" in figures
    assert {name: after[name] for name in figures} == pytest.approx(figures, rel=1e-6)


@pytest.mark.parametrize(
    ("folder", "options", "code"),
    [("probe", (), 1), ("probe-continuous", ("--continuous", "--reward-scale", 10, "--seed", 1), 0)],
)
def test_a_probe_s_export_is_graded_as_it_was_and_its_seed_gives_the_same_data(cli, folder, options, code):
    before = json.loads(Path(f"{folder}-report/results.json").read_text())
    assert before["findings"] == ["unexplained"] * code  # a critic of the mean, whose fault now has a name
    assert ("collapsed-spread" if code else "passed") in cli("probe", "--grade", folder, code=code).out
    cli("probe", "--export", "again", *options)
    old, new = (json.loads(Path(each, "environment.json").read_text()) for each in (folder, "again"))
    assert old.items() <= new.items()
    for file in ("transitions.npz", "queries.npz"):
        old, new = np.load(f"{folder}/{file}"), np.load(f"again/{file}")
        for name in old:
            assert_array_equal(new[name], old[name])


@pytest.mark.parametrize("folder", ["check-branches", "probe-report"])
def test_a_saved_verdict_is_not_overwritten(cli, folder):
    assert "already holds a run" in cli("probe", "--grade", "probe", "--out", folder, code=2).err
