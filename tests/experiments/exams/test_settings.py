"""Settings reach the critic, and go on record."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import distlqr
from distlqr.experiments import ReportCard, exam, tune, workers
from distlqr.experiments.exams.candidates import exam_spec
from distlqr.experiments.exams.definition import load_exam
from distlqr.experiments.exams.development import development
from distlqr.experiments.exams.paper_table import paper_notes, paper_table
from distlqr.experiments.output.markup import latex_table
from distlqr.experiments.output.run_folder import Run

pytestmark = pytest.mark.filterwarnings("ignore:the sign looks wrong")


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
    assert 'Level has level=-7.5 name="<b>" sizes=[1,1].' in str(card)
    assert "name=&quot;&lt;b&gt;&quot;" in Path("run/card.html").read_text()
    with pytest.raises(ValueError, match="already holds a run whose settings"):
        exam([Level, "mean-only"], version=2, tasks="lake", seeds=0, out="run")


def test_a_run_resumes_with_the_settings_that_its_baseline_began_with(cli, no_workers, blank_pictures, monkeypatch):
    monkeypatch.setitem(load_exam(2, None).tuned, "gaussian", {"updates": 2, "learning_rate": 0.03})
    exam("gaussian", version=2, tasks="scarce", seeds=0, out="run")
    monkeypatch.setitem(
        load_exam(2, None).tuned, "gaussian", {"updates": 3, "learning_rate": 0.003, "optimizer": "soap"}
    )
    assert len(exam("gaussian", version=2, tasks="scarce", seeds=[0, 1], out="run").rows) == 2
    assert "updates=2 learning_rate=0.03 for gaussian;" in " ".join(paper_notes(ReportCard(Path("run"))))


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


def test_tune_finds_the_best_warns_of_the_edge_resumes_and_tells_the_card():
    with pytest.warns(UserWarning, match="the best level, 1, is on the grid's edge: add smaller"):
        tune(Level, {"level": np.array([1, 2]), "sizes": [(1,)]}, tasks="dev-maze", out="run")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*edge")
        report = tune(Level, {"level": [-2, -0.3, 1, 2, 1e200], "sizes": [(1,)]}, tasks="dev-maze", out="run")
    assert report.best == {"level": -0.3, "sizes": (1,)}
    law = development().build("dev-maze").law
    quantiles = law.ppf((np.arange(2000)[:, None] + 0.5) / 2000)
    assert report.score == pytest.approx(np.abs(quantiles + 0.3).mean() / np.abs(quantiles - law.median()).mean(), 0.01)
    assert "failed: level=1e+200 sizes=[1] on dev-maze" in str(report)

    card = exam(Level, version=2, tasks="lake", seeds=0, settings=report.best, out="tuned")
    assert "the best of 5 that were tried for Level in development (1 task, 1 seed)" in str(card)
    report.best["level"] = 0
    assert report.best.search is None


def test_the_commands_tune_and_sit(cli):
    small = ("--setting", "updates=2", "--setting", "hidden=[4],[4,4]", "--task", "dev-small")
    assert "--tuned run" in cli("tune", *small, "--out", "run").out
    assert "0 cells run, 2 already done" in cli("tune", *small, "--out", "run").out
    assert "updates=2 hidden=[4,4]" in cli("report", "run").out
    assert "whose critic is quantile" in cli("tune", "--critic", "iqn", *small, "--out", "run", code=2).err
    assert "the best of 2" in cli("exam", "--exam-version", 2, "--task", "lake", "--seed", 0, "--tuned", "run").out
    assert "did you mean 'dev-maze'" in cli("tune", "--setting", "updates=2", "--task", "maze", code=2).err


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "grid must be a dict"),
        ({"learning_rate": 0.1}, "needs a list of values for learning_rate"),
        ({"learning_rate": [0.1, 5]}, "learning_rate must be"),
        ({"updates": range(1, 100), "batch_size": range(1, 100)}, "combinations is 9,801"),
        ({"kappa": [0, 1]}, "does not use kappa"),
    ],
)
def test_a_bad_grid_is_refused_before_any_fit(grid, message):
    with pytest.raises(ValueError, match=message):
        tune("categorical", grid)
    assert not list(Path().iterdir())


def test_no_development_task_is_an_exam_s_or_another_s():
    cells = [cell for each in (development(), load_exam(1), load_exam(2)) for cell in each.cells([None], None, 0)]
    ours = [(cell.task_id, cell.transitions) for cell in cells[:16]]
    assert len(set(ours)) == 16 == len(development().tasks)
    assert not {cell.task_id for cell in cells[:16]} & {cell.task_id for cell in cells[16:]}


def test_the_table_for_a_paper_says_what_was_sat_and_whom_the_seeds_do_not_set_apart():
    """The run is made of shipped rows, so it needs no fit."""
    version = load_exam(2)
    symptoms = dict.fromkeys(("mean_bias", "mean_miss", "costly_w1_vs_point", "other_w1_vs_point"), 0.0)
    symptoms |= {"spread_ratio": 1.0, "tail_ratio": 1.0}
    rows = [row | symptoms | {"critic": "my_flow"} for row in version.shipped()["results"] if row["critic"] == "flow"]

    def card_of(rows):
        cells = [{"name": "my_flow", "task": row["task"], "seed": row["seed"]} for row in rows]
        config = {"exam_version": 2, "tasks": [row["task"] for row in rows], "cells": cells, "settings": {"a": "5%"}}
        Run(Path("run"), config).save(rows)
        return ReportCard(Path("run"))

    card = card_of(rows)
    notes = " ".join(paper_notes(card))
    for text in (f"release {distlqr.__version__}", "0, 1, 2 for all", "101 for fixed-c51", 'a="5%" for my_flow'):
        assert text in notes
    assert re.search(r"learning_rate=0.01 for [^;]*iqn", notes)
    tied = re.search("my_flow cannot be told apart from (.*):", notes)[1].split(", ")
    assert {"flow", "mmd"} <= set(tied) and not {"split", "normal"} & set(tied)
    assert "UNOFFICIAL" not in notes
    assert "> my_flow" in str(card)
    latex = latex_table(*paper_table(card), ["my_flow"], [notes])
    assert r"\textbf{my\_flow} & \textbf{0.175} & \textbf{0.147 to 0.207}" in latex
    assert r'a="5\%"' in latex
    assert "only 11 of the 12 tasks" in paper_notes(card_of([row for row in rows if row["task"] != "lake"]))[0]
    assert "seeds are not the exam's" in paper_notes(card_of([row for row in rows if row["seed"]]))[0]


def test_only_an_exam_without_a_version_mentions_version_2(cli):
    flags = ("--task", "scarce", "--seed", 0)
    assert "--exam-version 2" in cli("exam", "--export", "a", *flags).err
    assert "--exam-version 2" not in cli("exam", "--export", "b", "--exam-version", 1, *flags).err
