import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import parse_experiment_plugin_data

from distlqr.analytic import preset

SMALL = ("--transitions", 4000, "--states", 8, "--updates", 1)


def results(folder):
    return json.loads((Path(folder) / "results.json").read_text(), parse_constant=pytest.fail)


def test_bench_end_to_end(cli, request):
    shown = cli("bench", "--out", "run", *SMALL).out
    assert all(text in shown for text in ("W1", "KS", "std ratio", "CVaR", "Theorem 2", "Theorem 4", "Algorithm 1"))
    rows = results("run")["results"]
    assert [(row["critic"], row["seed"]) for row in rows] == [("quantile", 0), ("categorical", 0)]
    for row in rows:
        name, model_free = f"{row['critic']}-0", row["theorem5"]
        assert row["floor_w1_rel"] < row["w1_rel"]
        assert model_free["ks"] < model_free["bound"] < 1
        assert (model_free["horizon"] + 1) * model_free["trajectories"] * 8 <= 4000
        assert row["theorem4"]["true_ks"] < row["theorem4"]["bound"] <= row["ks"]
        again = json.loads(cli("score", "data-center", f"run/predictions/{name}.npz", "--json").out)
        assert again["w1_rel"] == pytest.approx(row["w1_rel"], rel=1e-9)
        events = EventAccumulator(f"run/tensorboard/{name}").Reload()
        assert events.Scalars("score/w1_rel")[-1].value == pytest.approx(row["w1_rel"], rel=1e-6)
        assert "learned_vs_exact/cdf" in events.Tags()["images"]
        assert "cost/exact" in events.Tags()["histograms"]
        assert events.PluginTagToContent("hparams")
    assert {path.stem for path in Path("run/figures").iterdir()} == {"cdf", "quantiles", "histogram", "scores"}

    assert "another task" in cli("score", "data-center", "run/predictions/quantile-0.npz", "--gamma", 0.6, code=2).err
    assert "already holds a run" in cli("bench", "--out", "run", code=2).err
    assert results("run")["results"] == rows
    request.getfixturevalue("blank_pictures")
    cli("bench", "--out", "again", "--critic", "categorical", *SMALL)
    assert all(results("again")["results"][0][name] == rows[1][name] for name in ("w1", "ks", "cramer", "cvar_error"))


@pytest.mark.usefixtures("blank_pictures")
def test_the_plugin_baseline_and_theorem_3(cli):
    cli("bench", "scalar", "--critic", "plugin", "--states", 4, "--out", "run")
    (row,) = results("run")["results"]
    assert row["w1_rel"] < 0.02
    assert 0 < row["theorem3"]["bound"] < 1


@pytest.mark.parametrize(
    ("observation", "width", "reason"), [("augmented", 6, "rank is 5 of 6"), ("estimate", 3, "not an estimate")]
)
@pytest.mark.usefixtures("blank_pictures")
def test_lqg_shows_failed_assumptions(cli, observation, width, reason):
    shown = cli(
        "bench", "data-center-lqg", "--critic", "quantile", "--observation", observation, "--out", "run", *SMALL
    ).out
    assert "does not apply" in shown
    assert reason in shown
    assert results("run")["results"][0]["theorem4"]["bound"] is None
    assert np.load("run/predictions/quantile-0.npz")["states"].shape == (8, width)


def test_export_keeps_episodes_whole_and_score_uses_its_task(cli):
    cli("export", "scalar", "--gamma", 0.5, "--gain", "[-0.3]", "--transitions", 1003, "--states", 4, "--out", "data")
    data, states = np.load("data/transitions.npz"), np.load("data/states.npz")["states"]
    assert_allclose(data["costs"], 1.09 * data["observations"][:, 0] ** 2)
    assert list((data["next_observations"][:-1] != data["observations"][1:])[:, 0]) == list(data["last"][:-1])
    means = preset("scalar", 0.5).closed_loop(-0.3).moments(states)[0]
    np.savez("mine.npz", states=states, values=-means[:, None])
    assert json.loads(cli("score", "data", "mine.npz", "--rewards", "--json").out)["mean_abs_error"] < 1e-12
    assert "sign looks wrong" in cli("score", "data", "mine.npz").err


def test_no_noise_loses_no_score_and_tensorboard_keeps_every_column(cli):
    Path("still.toml").write_text('A = 1\nB = 1\nQ = 1\nR = 1\ngamma = 0.6\n[noise]\nkind = "gaussian"\ncov = 0')
    shown = cli("bench", "still.toml", "--critic", "plugin", "--critic", "quantile", "--out", "run", *SMALL)
    assert "could not be drawn" not in shown.err
    assert results("run")["results"][0]["w1"] < 1e-9
    for name in ("plugin-0", "quantile-0"):
        content = EventAccumulator(f"run/tensorboard/{name}").Reload().PluginTagToContent("hparams")
        columns = parse_experiment_plugin_data(content["_hparams_/experiment"]).hparam_infos
        assert {"critic", "seed", "gamma", "transitions", "updates", "kappa", "hidden"} < {c.name for c in columns}


@pytest.mark.usefixtures("blank_pictures")
def test_a_crashed_bench_frees_its_folder_and_keeps_what_it_finished(cli):
    Path("crashing.py").write_text("class Critic:\n    fit = predict = lambda self, data: 1 / 0")
    with pytest.raises(ZeroDivisionError):
        cli("bench", "scalar", "--critic", "quantile", "--critic", "crashing:Critic", "--out", "run", *SMALL)
    (before,) = results("run")["results"]
    assert "unfinished-1" in cli("bench", "scalar", "--critic", "categorical", "--out", "run", *SMALL).err
    assert results("run/unfinished-1")["results"] == [before]
    assert [row["critic"] for row in results("run")["results"]] == ["categorical"]
