import json
from importlib import metadata
from pathlib import Path

import pytest

from distlqr.agents.registry import HEADS
from distlqr.analytic import NOISE_NAMES, PRESET_NAMES


def test_exact(cli):
    summary = json.loads(cli("exact", "scalar", "--x0", "2", "--exceed", "0,9", "--json", "--plot", "law.png").out)
    P = 1 - summary["gain"][0][0]
    assert summary["mean"] == pytest.approx(P * (4 + 0.6 / 0.4))
    assert summary["exceedance"][0] == {"cost": 0, "probability": 1}
    assert summary["quantiles"]["0.95"] < summary["cvar95"]
    assert "does not exist yet" in cli("exact", "scalar", "--plot", "law.png", code=2).err


def test_exact_with_a_horizon(cli):
    Path("mission.toml").write_text("A = 1\nB = 1\nQ = 1\nR = 1\ngamma = 1\nhorizon = 2\nQ_final = 1\n")
    summary = json.loads(cli("exact", "mission.toml", "--offset", "optimal", "--json").out)
    assert [K[0][0] for K in summary["gain"]] == pytest.approx([-0.6, -0.5])
    assert summary["mean"] == pytest.approx(1.6 + 1.5 + 1)
    assert "At step 29" in cli("exact", "scalar", "--horizon", "30", "--gamma", "1").out
    for command in ("bench", "train"):
        assert "needs an endless horizon" in cli(command, "mission.toml", code=2).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bench nowhere", "choices are scalar, data-center"),
        ("bench --critic quantil", "did you mean 'quantile'"),
        ("bench --critic no.such:Thing", "cannot be imported"),
        ("bench --gamma 1.5", "gamma must be"),
        ("bench --seed -1", "seed must be"),
        ("bench --atoms 1", "atoms"),
        ("bench --gain [1]", "infinite cost"),
        ("exact data-center --x0 1,2", "length 3"),
        ("exact missing.toml", "no such file"),
        ("train --algo dqn", "choices are split"),
        ("train --algo sac --policy linear", "choices are mlp"),
        ("train --resume --out empty", "no such file"),
        ("exam --task basik", "did you mean 'basic'"),
        ("exam --export data --jobs 2", "--jobs does not go with --export"),
        ("exam --grade nowhere", "no such file"),
        ("bench --behaviour-noise -1", "behaviour_noise must be"),
        ("report .", "no such file"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing(cli, arguments, message):
    (line,) = cli(*arguments.split(), code=2).err.splitlines()
    assert message in line
    assert not list(Path().iterdir())


def test_list_and_version(cli):
    firsts = [line.split()[0] for line in cli("list").out.splitlines() if line.startswith(" ")]
    assert {*PRESET_NAMES, *NOISE_NAMES, *HEADS, "plugin", "qrd4pg", "tqc"} <= set(firsts)
    assert cli("--version").out == f"distlqr {metadata.version('distlqr')}\n"
