import pytest
from torch import tensor as T

from distlqr.agents.core.risk import cvar


@pytest.mark.parametrize(("level", "expected"), [(0, 2.5), (0.5, 4), (0.9, 10)])
def test_cvar_by_hand(level, expected):
    assert cvar(T([[10.0, 1.0, 2.5]]), T([[0.1, 0.5, 0.4]]), level) == pytest.approx(expected)
