import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import dask
import distributed
import pytest

from distlqr.experiments import workers
from distlqr.experiments.sweep.sweep_file import read_sweep

CRITICS = """
import os, pathlib, time
import numpy as np

HERE = pathlib.Path(__file__).parent

class Gated:
    \"""Notes each start, and on seed 2 waits for the file `open`.\"""
    def __init__(self, seed):
        self.seed = seed
    def fit(self, transitions):
        with (HERE / "starts").open("a") as log:
            log.write(f"{self.seed} {os.getpid()}\\n")
        while self.seed == 2 and not (HERE / "open").exists():
            time.sleep(0.05)
        self.costs = transitions.costs[:8]
    def predict(self, states):
        return np.tile(self.costs, (len(states), 1))

class Broken(Gated):
    def fit(self, transitions):
        if self.seed == 0:
            os._exit(3)
        raise RuntimeError("<b>boom</b>")
"""
GRID = 'problems = ["plant.toml"]\ntransitions = 500\nstates = 4\nupdates = 5\n'


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine.py").write_text(CRITICS)
    (tmp_path / "plant.toml").write_text("A = 0.9\nB = 1\nQ = 1\nR = 1\ngamma = 0.5")
    (tmp_path / "sweep.toml").write_text(GRID + 'critics = ["quantile", "mine:Gated"]\nseeds = [0, 1, 2]')
    return tmp_path


def rows(out):
    path = Path(out) / "results.json"
    return json.loads(path.read_text())["results"] if path.exists() else []


def starts(folder):
    path = folder / "starts"
    return [tuple(map(int, line.split())) for line in path.read_text().splitlines()] if path.exists() else []


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def launch(folder, *arguments):
    command = [sys.executable, "-c", "from distlqr.experiments.cli import main; main()", "sweep", "sweep.toml"]
    return subprocess.Popen([*command, *arguments], cwd=folder)


def local_cluster(folder, workers):
    address = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    return distributed.LocalCluster(n_workers=workers, threads_per_worker=1, env={"PYTHONPATH": str(folder)}, **address)


def test_a_worker_runs_the_code_that_is_on_disk_now(cli, folder):
    (folder / "level.py").write_text("LEVEL = 10")
    (folder / "edited.py").write_text(
        "from level import LEVEL\nclass Critic:\n    fit = print\n    predict = lambda self, x: 0 * x + LEVEL + 100"
    )
    (folder / "sweep.toml").write_text(GRID + 'critics = ["edited:Critic"]')
    with local_cluster(folder, workers=1) as cluster:
        for out, name, old, new in (("a", "level", "", ""), ("b", "level", "10", "20"), ("c", "edited", "100", "300")):
            path = folder / f"{name}.py"
            path.write_text(path.read_text().replace(old, new))
            assert (
                "edited" not in cli("sweep", "sweep.toml", "--scheduler", cluster.scheduler_address, "--out", out).err
            )
    errors = [rows(out)[0]["mean_error"] for out in "abc"]
    assert [error - errors[0] for error in errors] == pytest.approx([0, 10, 210])
    assert len({rows(out)[0]["files"] for out in "abc"}) == 3
    assert "has been edited since" in cli("sweep", "sweep.toml", "--out", "a").err


def test_an_item_that_kills_its_worker_fails_alone(folder):
    def work(item):
        time.sleep(0.3)
        return os._exit(1) if item == 0 else item

    unforgiving = dask.config.set({"distributed.scheduler.allowed-failures": 0})
    with unforgiving, local_cluster(folder, workers=1) as cluster, workers.cluster(cluster.scheduler_address) as client:
        outcomes = dict(workers.on_cluster(work, range(3), client))
    assert isinstance(outcomes.pop(0), distributed.KilledWorker)
    assert outcomes == {1: 1, 2: 2}


@pytest.mark.usefixtures("no_workers")  # for the sweep that resumes; the others have processes of their own
def test_killed_sweeps_and_workers_lose_nothing_and_agree(cli, folder):
    sweep = launch(folder, "--jobs", "1", "--out", "local")
    try:
        wait_for(lambda: len(starts(folder)) == 3 and len(rows(folder / "local")) == 5)
        assert "another sweep is running" in cli("sweep", "sweep.toml", "--out", "local", code=2).err
    finally:
        sweep.kill()
        sweep.wait()
    before = rows(folder / "local")
    (folder / "open").touch()
    assert "1 cells run, 5 already done" in cli("sweep", "sweep.toml", "--out", "local").out
    assert rows("local")[:5] == before
    assert [seed for seed, _ in starts(folder)] == [0, 1, 2, 2]

    stored = f"local/predictions/{before[0]['cell']}.npz"
    assert json.loads(cli("score", "local", stored, "--json").out)["w1"] == pytest.approx(before[0]["w1"])

    for name in ("open", "starts"):
        (folder / name).unlink()
    with local_cluster(folder, workers=2) as cluster:
        sweep = launch(folder, "--scheduler", cluster.scheduler_address, "--out", "dask")
        try:
            wait_for(lambda: 2 in dict(starts(folder)))
            os.kill(dict(starts(folder))[2], signal.SIGKILL)
            (folder / "open").touch()
            assert sweep.wait(120) == 0
        finally:
            sweep.kill()
    assert [row | {"seconds": 0} for row in rows("dask")] == [row | {"seconds": 0} for row in rows("local")]

    (folder / "plant.toml").write_text("A = 0.8\nB = 1\nQ = 1\nR = 1\ngamma = 0.5")
    assert "a different sweep" in cli("sweep", "sweep.toml", "--out", "local", code=2).err


def test_failures_are_recorded_and_names_stay_text(cli, folder):
    name = "=1+1|<script>$x^$"
    critics = f'["mine:Broken", {{name = "{name}", critic = "mine:Gated"}}]'
    (folder / "sweep.toml").write_text(f"{GRID}critics = {critics}\nseeds = [0, 1]")
    assert "2 failed" in cli("sweep", "sweep.toml", "--jobs", 1, "--out", "run", code=1).out
    assert [row.get("error", "").split(":")[0] for row in rows("run")] == ["BrokenProcessPool", "RuntimeError", "", ""]
    cli("report", "run")
    page, markdown = (Path(f"run/leaderboard.{suffix}").read_text() for suffix in ("html", "md"))
    assert "<script>" not in page + markdown
    assert "&lt;b&gt;boom" in page
    assert "http" not in page.split("base64")[0]
    assert "=1+1\\|" in markdown
    assert "2 missing" in markdown
    assert next(csv.DictReader(Path("run/leaderboard.csv").read_text().splitlines()))["critic"] == "'" + name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seedz = [0]", "did you mean 'seeds'"),
        ("critics = []", "critics is empty"),
        ("[[grid]]\nseeds = [0]\n[[grid]]\nseeds = [1]\ntransitions = 500", "two different settings"),
        ('critics = [{critic = "quantile", kapa = 1}]', "did you mean 'kappa'"),
        ('critics = ["quantile", {critic = "quantile", kappa = 1}]', "name them apart"),
        ("gammas = [2]", "gamma must be"),
    ],
)
def test_bad_sweep_files(tmp_path, text, message):
    (tmp_path / "sweep.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_sweep(tmp_path / "sweep.toml")


def test_the_standard_suite_is_a_full_grid():
    cells = read_sweep(Path("standard"))
    assert len(cells) == len({cell.label for cell in cells}) * 6 * 3
