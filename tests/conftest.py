import gc
import json
import sys
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from distlqr import analytic as an

ROOT = Path(__file__).parent.parent


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through all of torch and SciPy


class Triangular(an.Noise):
    """A user's own noise, with nothing but what the interface asks for."""

    dim = 2

    def sample(self, rng, size):
        return rng.triangular(-1, 0, 2, (size, 2))


NOISES = {
    "gaussian": an.Gaussian([[1, 0.3], [0.3, 0.5]], [0.2, -0.1]),
    "uniform": an.Uniform([-1, 0], [1, 1]),
    "mixture": an.GaussianMixture([0.8, 0.2], [[-0.5, 0], [2, 1]], [0.2, [[0.5, 0.2], [0.2, 0.3]]]),
    "laplace": an.Laplace([0.5, 1]),
    "student-t": an.StudentT(10, 0.7),
    "empirical": an.Empirical([[1, 0], [-1, 0.5], [0, -2], [0.3, 0.3]]),
    "independent": an.Independent(stats.gamma(2, loc=-1), stats.bernoulli(0.3)),
    "transformed": an.Laplace(1).transform([[1], [0.5]]),
    "own": Triangular(),
}


@pytest.fixture(params=NOISES)
def noise(request):
    return NOISES[request.param]


@cache
def small_plant(kind, noise):
    output = {"C": [[1, 0.4]], "measurement_noise": an.Uniform(-1, 1)} if kind == "lqg" else {}
    return an.Problem([[0.9, 0.5], [-0.2, 1.0]], [[0.2], [1]], [[2, 0.5], [0.5, 1]], 0.7, 0.7, noise, **output)


@pytest.fixture(params=["lqr", "lqg"])
def plant(request, noise):
    """A small plant with no symmetry to hide a transposed matrix, for each noise class."""
    return small_plant(request.param, noise)


@pytest.fixture(scope="session")
def optimal_law():
    """A plant's law under its optimal gain, with the state that it starts from. Each is computed once."""

    @cache
    def compute(plant):
        loop = plant.closed_loop(plant.optimal_gain())
        x = np.array([1, -2, 0.5, 1])[: loop.dim]
        return loop.cost(x, tol=4e-3), x

    return compute


@pytest.fixture
def reference():
    def load(name):
        path = ROOT.parent / "shared" / "reference" / name
        if not path.exists():
            pytest.skip("the reference values are not here")
        return json.loads(path.read_text())

    return load


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in a scratch folder, and return its exit code, output and errors."""
    from distlqr.experiments.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        captured = capsys.readouterr()
        assert stop.value.code == code, captured.err
        return captured

    return run


@pytest.fixture
def blank_pictures(monkeypatch):
    """Figures are built and saved, but not painted, which is most of a small run's time.

    Each command keeps a test without this.
    """
    monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda *_: None)


@pytest.fixture
def brief_scoring(monkeypatch, blank_pictures):
    """`distlqr train` scores eight test states, and paints no picture."""
    from distlqr.experiments.control import train

    monkeypatch.setattr(train, "ExactScoreCallback", partial(train.ExactScoreCallback, states=8))


@pytest.fixture
def no_workers(monkeypatch):
    """Cells run in this process, since a worker would spend most of its time on imports."""

    def outcomes(function, items, jobs):
        for item in items:
            try:
                result = function(item)
            except Exception as error:
                result = error
            yield item, result

    monkeypatch.setattr("distlqr.experiments.workers.locally", outcomes)
