"""Settings reach the critic, and go on record."""

import json
from pathlib import Path

import numpy as np
import pytest

from distlqr.experiments import ReportCard, exam, workers
from distlqr.experiments.exams.candidates import exam_spec
from distlqr.experiments.exams.definition import load_exam


class Level:
    def __init__(self, gamma, level=0.0, name="", sizes=(1,)):
        self.level = level + len(name) * sizes.count(1)

    def fit(self, data):
        pass

    def predict(self, observations, actions):
        return np.full((len(observations), 1), self.level)


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch, cli):
    """Starting a worker takes longer than all that these tests do."""

    def outcomes(work, items, jobs):
        for item in items:
            try:
                yield item, work(item)
            except Exception as error:
                yield item, error

    monkeypatch.setattr(workers, "locally", outcomes)
    monkeypatch.setattr("distlqr.experiments.output.figures.save", lambda *_: None)


def test_a_class_gets_its_settings_and_the_card_records_them():
    settings = {"level": np.float32(-7.5), "name": "<b>", "sizes": (1, 1)}
    card = exam([Level, "mean-only"], version=2, tasks="lake", seeds=0, settings=settings, out="run")
    assert (np.load(f"run/predictions/{card.rows[0]['cell']}.npz")["values"] == -1.5).all()
    assert ReportCard(Path("run")).settings == {"level": -7.5, "name": "<b>", "sizes": [1, 1]}
    assert 'Level has the settings level=-7.5 name="<b>" sizes=[1,1].' in str(card)
    assert "name=&quot;&lt;b&gt;&quot;" in Path("run/card.html").read_text()
    with pytest.raises(ValueError, match="already holds a run whose settings"):
        exam([Level, "mean-only"], version=2, tasks="lake", seeds=0, out="run")


def test_a_head_s_settings_go_over_the_exam_s():
    settings = exam_spec(load_exam(2), "quantile-huber", atoms=8, hidden=[4, 4]).build(0.9, 0).settings
    assert (settings.atoms, settings.hidden, settings.kappa, settings.learning_rate) == (8, (4, 4), 1, 0.003)
    assert exam_spec(load_exam(2), "iqn", learning_rate=0.1).options["learning_rate"] == 0.1


@pytest.mark.parametrize(
    ("critic", "settings", "message"),
    [
        (Level, {"levle": 1}, "cannot be built"),
        (Level, {"level": len}, "goes on record"),
        (Level, {"level": np.inf}, "goes on record"),
        (Level, {"gamma": 0.5}, "comes from the task"),
        (Level, [1], "must be a dict"),
        ("quantile", {"learning_rat": 1}, "did you mean 'learning_rate'"),
        ("quantile", {"atoms": 2000}, "past the limit of 1,024"),
        ("categorical", {"kappa": 1}, "does not use kappa"),
        ("normal", {"atoms": 8}, "takes no settings"),
    ],
)
def test_a_setting_that_cannot_take_effect_is_refused(critic, settings, message):
    with pytest.raises(ValueError, match=message):
        exam(critic, version=2, tasks="lake", settings=settings)
    assert not list(Path().iterdir())


def test_another_stack_s_settings_go_on_its_card(cli):
    cli("exam", "--exam-version", 2, "--export", "data", "--task", "lake", "--seed", 0)
    np.savez("data/lake/0/predictions.npz", values=np.zeros((44, 1)))
    flags = [word for pair in ("rate=1e-3", "norm=True", "clip=null", "act=relu") for word in ("--setting", pair)]
    assert 'rate=0.001 norm=true clip=null act="relu"' in cli("exam", "--grade", "data", *flags).out
    assert json.loads(Path("data/results.json").read_text())["config"]["settings"]["rate"] == 0.001
    assert "takes NAME=VALUE" in cli("exam", "--setting", "rate", code=2).err
