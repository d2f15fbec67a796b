"""A fit that runs away says so, and one that is only poor does not."""

import numpy as np
import pytest
from scipy import stats

from distlqr.agents import CriticSettings, RunawayWarning, TDCritic, Transitions
from distlqr.agents.offline.runaway import runaway
from distlqr.agents.registry import HEADS
from distlqr.experiments.critics.spec import CriticSpec
from distlqr.experiments.critics.trial import run_trial
from distlqr.experiments.exams.definition import load_exam

GAMMA = 0.99
SCORES = stats.norm.ppf((np.arange(200) + 0.5) / 200)


def outward(rng):
    """Tsitsiklis and Van Roy's trap: every step leads to twice the state, of which the data say nothing."""
    x = rng.uniform(1, 2, (500, 1))
    return Transitions(x, x, x, 2 * x, np.ones(500, bool))


def test_a_diverging_fit_warns(rng):
    critic = TDCritic("quantile", GAMMA, 0, CriticSettings(400, 32, 3e-2, (16,), atoms=8, target_share=1.0))
    with pytest.warns(RunawayWarning, match=r"run away.* lies outside 100\S* to 199") as caught:
        critic.fit(outward(rng))
    assert critic.warning == str(caught[0].message)
    assert critic.predict([1.5])[0].max() < 0  # though every cost is positive


def test_a_trial_s_row_keeps_the_warning(rng, monkeypatch):
    monkeypatch.setattr("distlqr.agents.offline.td_critic.runaway", lambda *arguments: "evidence")
    with pytest.warns(RunawayWarning):
        row = run_trial(load_exam(2).build("lake"), CriticSpec.of("gaussian", {"updates": 1}), 100, 3).row
    assert row["warning"].startswith("gaussian, seed 3: the fit has run away")


@pytest.mark.parametrize("head", HEADS)
def test_an_untrained_critic_is_not_accused(head, rng):
    x = rng.normal(size=(200, 1))
    for costs in (x**2, np.arange(200) == 7, np.zeros(200), np.full(200, -1e6)):
        data = Transitions(x, x, 1.0 * costs, np.roll(x, -1), np.zeros(200, bool))
        assert TDCritic(head, GAMMA, 0, CriticSettings(updates=1)).fit(data).warning is None


def judged(atoms, costs, returns):
    """One state, which leads to itself."""

    def predict(inputs):
        return np.tile(atoms, (len(inputs), 1)), np.full((len(inputs), len(atoms)), 1 / len(atoms))

    x = np.zeros((len(costs), 1))
    return runaway(predict, x, costs, np.full(len(costs), GAMMA), x, returns)


def test_a_far_tail_and_a_spread_without_a_cause_are_found(rng):
    costs = rng.exponential(size=2000)
    true = 100 + SCORES / np.sqrt(1 - GAMMA**2)
    assert judged(true, costs, true) is None
    assert judged(100 + 2 * (true - 100), costs, true) is None
    assert "as far out as -6600" in judged(np.append(-6600, true), costs, true)
    assert "standard deviation" in judged(100 + 5 * (true - 100), costs, true)
    # The behaviour's returns may be far steadier than the policy's.
    assert judged(true, costs, 100 + SCORES / 10) is None
