from dataclasses import replace

import numpy as np
import pytest

from distlqr.agents import Transitions
from distlqr.experiments.critics.counting import CountingCritic


def test_it_gives_the_law_of_the_counted_table():
    """From state 0, one step in four ends at a cost of 8. The rest reach state 1, whose policy ends at 2 or 4."""
    steps = [(0, 0, 8, 0, True), *[(0, 0, 0, 1, False)] * 3, (1, 0, 2, 0, True), (1, 1, 4, 0, True)]
    states, actions, costs, reached, ended = map(np.array, zip(*steps, strict=True))
    rows = np.eye(2)
    data = Transitions(rows[states], rows[actions], costs, rows[reached], ended, ended, rows[[0, 0, 1, 1, 0, 0]])
    critic = CountingCritic(0.5)
    critic.fit(data)
    tried, untried = critic.predict(rows[[0, 0]], rows)
    assert [np.isclose(tried, cost, atol=0.02).mean() for cost in (1, 2, 8)] == pytest.approx([0.25, 0.5, 0.25], 0.01)
    assert untried == pytest.approx(costs.mean() + 0.5 * tried, abs=0.05)
    with pytest.raises(ValueError, match="one-hot"):
        critic.fit(replace(data, observations=data.observations + 0.1))
