import json
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from distlqr.agents import TDCritic
from distlqr.agents.heads import head_class
from distlqr.analytic import preset
from distlqr.experiments import exam
from distlqr.experiments.evaluation.findings import findings
from distlqr.experiments.exams.candidates import exam_specs
from distlqr.experiments.exams.card import ReportCard
from distlqr.experiments.exams.definition import load_exam
from distlqr.experiments.output.figures import score_chart

EXAM = load_exam(1)
SCRIPT = """
import numpy as np
from distlqr.experiments import exam

class Mine:
    def __init__(self, seed):
        self.seed = seed
    def fit(self, data):
        self.scarce, self.costs = len(data) == 5000, data.costs[:8]
        if self.scarce and self.seed == 0:
            raise RuntimeError("<b>boom</b>")
    def predict(self, observations, actions):
        return np.full((256, 1025), 1.0) if self.scarce else np.tile(self.costs, (256, 1))

card = exam(Mine, tasks=["scarce", "spread"], seeds=[0, 1], jobs=1, out="run")
assert card.score is None and "mean too low" in card.findings["spread"]
print(card)
"""


def rows(folder):
    return json.loads(Path(folder, "results.json").read_text())["results"]


@pytest.mark.usefixtures("blank_pictures", "no_workers")  # but not in the script's own process
def test_a_script_s_own_class_sits_resumes_and_loses_no_task_to_another(cli, capsys):
    Path("script.py").write_text(SCRIPT)
    shown = subprocess.run([sys.executable, "script.py"], check=True, capture_output=True, text=True).stdout
    assert "finished 1 of the 12 tasks" in shown
    assert "task scarce: the number of atoms is 1,025, past the limit of 1,024" in shown
    assert [("error" in row, row["task"]) for row in rows("run")] == [(False, "spread")] * 2 + [(True, "scarce")] * 2
    page = Path("run/card.html").read_text()
    assert "&lt;b&gt;boom" in page
    assert "http" not in re.sub(r"base64,[^\"]*", "", page)
    events = EventAccumulator("run/tensorboard/Mine").Reload()
    assert events.Scalars("w1_rel/spread")[0].value == pytest.approx(
        np.mean([row["w1_rel"] for row in rows("run")[:2]])
    )
    assert "learned_vs_exact/spread" in events.Tags()["images"]
    stored = f"run/predictions/{rows('run')[0]['cell']}.npz"
    assert json.loads(cli("score", "run", stored, "--json").out)["w1_rel"] == pytest.approx(rows("run")[0]["w1_rel"])

    Path("script.py").write_text(SCRIPT.replace("[:8]", "[:9]"))
    with pytest.warns(UserWarning, match="Mine has been edited"):
        runpy.run_path("script.py", run_name="__main__")
    assert "2 cells run, 2 already done" in capsys.readouterr().out


def test_export_and_grade(cli):
    cli("exam", "--export", "data", "--task", "scarce", *(word for seed in range(7) for word in ("--seed", seed)))
    queries, data = dict(np.load("data/scarce/0/queries.npz")), np.load("data/scarce/0/transitions.npz")
    assert data["next_actions"].shape == (5000, 3)
    problem = preset("data-center")
    law = problem.closed_loop(problem.optimal_gain()).cost(queries["observations"], queries["actions"])
    exact = law.ppf((np.arange(16)[:, None] + 0.5) / 16).T
    for seed, arrays in enumerate(
        (
            {"values": exact, **{key: value.astype(np.float32) for key, value in queries.items()}},
            {"values": exact * np.nan},
            {"values": exact.T},
            {"values": np.tile(exact, 65)},
            {"values": exact, "observations": queries["observations"][::-1]},
            {"value": exact},
        )
    ):
        np.savez(f"data/scarce/{seed}/predictions.npz", **arrays)
    assert "6 of 7 predictions cannot be scored" in cli("exam", "--grade", "data", code=2).err
    good, *bad = rows("data")
    assert good["w1_rel"] == pytest.approx(good["floor_w1_rel"])
    for row, cause in zip(bad, ("NaN", "shape", "atoms", "other queries", "unknown key", "no such file"), strict=True):
        assert re.match(f"task scarce: .*{cause}", row["error"])
    chart = score_chart(ReportCard(Path("data")).ranked(), ["scarce"])
    chart.draw_without_rendering()
    assert chart.axes[0].get_tightbbox().x0 >= 0  # one task leaves the least room for the names

    document = json.loads(Path("data/results.json").read_text())
    for change, message in (
        ({"exam_version": 2}, "version 2, which cannot be ranked"),
        ({"digest": "0"}, "not those of"),
    ):
        Path("data/results.json").write_text(json.dumps(document | {"results": [good | change, *bad]}))
        assert message in cli("report", "data", code=2).err
    assert "already holds a run" in cli("exam", "--export", "data", code=2).err
    assert "holds an export" in cli("exam", "--out", "data", code=2).err


@pytest.mark.usefixtures("blank_pictures")
def test_a_prediction_for_another_task_or_seed_is_noticed(cli):
    cli("exam", "--export", "data", "--task", "scarce", *(word for seed in range(3) for word in ("--seed", seed)))
    values = np.tile([20.0, 30.0], (256, 1))
    np.savez("data/scarce/0/predictions.npz", values=values, **np.load("data/scarce/0/queries.npz"))
    shutil.copy("data/scarce/0/predictions.npz", "data/scarce/1")
    np.savez("data/scarce/2/predictions.npz", values=values)
    shown = cli("exam", "--grade", "data", code=2)
    assert "its stamp is not this folder's" in rows("data")[1]["error"]
    for text in (shown.out, shown.err, Path("data/card.html").read_text()):
        assert "scarce/2 and scarce/0 have identical predictions" in text


@pytest.mark.usefixtures("no_workers")
def test_odd_names_and_huge_values_cost_no_other_critic_its_card(cli, capsys):
    def constant(name, value):
        def predict(self, observations, actions):
            return np.tile([value / 2, value], (256, 1))

        return type(name, (), {"fit": lambda self, data: None, "predict": predict, "__module__": "__main__"})

    critics = [constant("Critic\u03b1", 30.0), constant("Critic\u03b2", 1e99), constant("Huge", 1e308)]
    card = exam(critics, tasks="scarce", seeds=0, jobs=1, out="run")
    assert "cells: 1/3" in capsys.readouterr().err
    assert "found 1e+308: has the critic diverged?" in str(card)
    assert "mean too high" in card.findings_of(card.standings[1])["scarce"]
    assert len(list(Path("run/tensorboard").iterdir())) == 3
    assert len({path.read_bytes() for path in Path("run/figures").glob("densities-*")}) == 2

    document = json.loads(Path("run/results.json").read_text())  # release 0.2.0 stored such a row with nulls
    for name in ("w1_rel", "shape_w1_rel", "mean_bias", "mean_miss", "spread_ratio", "costly_w1_rel"):
        document["results"][1][name] = None
    document["results"][1]["densities"]["typical"]["learned"] = [None] * 40
    Path("run/results.json").write_text(json.dumps(document))
    assert "inf" in cli("report", "run").out


def test_a_critic_that_fails_at_another_scale_is_told_so():
    row = dict.fromkeys(("mean_bias", "mean_miss", "costly_w1_rel", "other_w1_rel"), 0) | {
        "spread_ratio": 1,
        "tail_ratio": 1,
    }
    assert findings(row | {"w1_rel": 0.5}, None, smaller_units=0.05) == ["fails when costs are large"]
    assert findings(row | {"w1_rel": 0.5}, None, smaller_units=0.4) == []


def test_a_head_sits_with_its_own_atoms_and_ours_with_128(cli):
    shutil.copy(Path(__file__).parents[3] / "examples" / "my_head.py", "own_head.py")
    ours, derived, own = exam_specs(
        EXAM,
        ["quantile", type("Derived", (head_class("quantile"),), {"__module__": "__main__"}), "own_head:Energy"],
        {},
    )
    assert [spec.options["atoms"] for spec in (ours, derived, own)] == [128, 128, None]
    assert isinstance(own.build(0.5, 0), TDCritic)


@pytest.mark.parametrize(("seeds", "expected"), [(0, [0]), (np.arange(2), [0, 1]), (None, [0, 1, 2])])
def test_seeds_as_people_give_them(seeds, expected):
    assert [cell.seed for cell in EXAM.cells([None], "basic", seeds)] == expected
