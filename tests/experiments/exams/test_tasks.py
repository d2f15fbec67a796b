"""The exam is frozen, and its tasks are worth sitting."""

import pytest

from distlqr.experiments.critics.spec import CriticSpec
from distlqr.experiments.critics.trial import Cell, run_trial
from distlqr.experiments.evaluation import CONTROLS
from distlqr.experiments.exams.definition import digest, load_exam
from distlqr.experiments.output.files import fingerprint
from distlqr.experiments.registry import CRITICS

EXAM = load_exam(1)
TASKS, VERSION, shipped = EXAM.tasks, EXAM.version, EXAM.shipped


@pytest.mark.parametrize("name", TASKS)
def test_the_data_and_queries_have_not_drifted(name):
    assert digest(*EXAM.cells([None], name, 0)) == shipped()["digests"][f"{name}/0"]


def test_the_frozen_digests_have_not_been_rewritten():
    """A changed task is a new version, with a file of its own. Shipping baselines again must not alter these."""
    assert (VERSION, len(shipped()["digests"]), fingerprint(shipped()["digests"])) == (1, 36, "8f85cbfc09fe")


def test_the_digest_notices_small_changes():
    changes = [{}, {"size": 1.0001}, {"query_noise": 1.0001}, {"longest_episode": 19}]
    tasks = [TASKS["scarce"].build(**each) for each in changes]
    found = {
        digest(Cell("", task, 5000, None, seed)) for task, seed in zip([*tasks, tasks[0]], [0, 0, 0, 0, 1], strict=True)
    }
    assert len(found) == 5


def test_the_shipped_results_are_whole_and_show_the_tasks_to_be_valid():
    found = {standing.name: standing for standing in EXAM.baselines()}
    assert set(found) == {*CRITICS, *CONTROLS} - {
        "two-hot",
        "hl-gauss",
        "fixed-c51",
        "tqc",
        "counting",
    }  # which came later
    assert all(standing.score for standing in found.values())
    for task in TASKS:
        assert found["blind"].means(task)["w1_rel"] >= 0.3
        assert found["normal"].means(task)["w1_rel"] >= 0.08
    assert found["plugin"].means("warped")["w1_rel"] >= 0.3


@pytest.mark.parametrize("name", ["blind", "normal"])
def test_the_shipped_controls_are_what_the_code_gives(name):
    row = run_trial(TASKS["spread"].build(), CriticSpec.of(name, {}), 100, 0).row
    assert row["w1_rel"] == pytest.approx(
        next(b for b in EXAM.baselines() if b.name == name).means("spread")["w1_rel"], rel=1e-5
    )
