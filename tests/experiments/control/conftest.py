from functools import partial

import pytest

from distlqr.experiments import ExactScoreCallback


@pytest.fixture
def brief_scoring(monkeypatch, blank_pictures):
    """`distlqr train` scores eight test states, and paints no picture."""
    monkeypatch.setattr("distlqr.experiments.control.train.ExactScoreCallback", partial(ExactScoreCallback, states=8))
