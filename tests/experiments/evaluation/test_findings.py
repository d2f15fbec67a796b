"""The card's words, on exact laws that are spoiled in known ways."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from distlqr.experiments.evaluation import assess, control
from distlqr.experiments.evaluation.findings import findings
from distlqr.experiments.evaluation.symptoms import symptoms
from distlqr.experiments.exams.definition import load_exam

LEVELS = (np.arange(128)[:, None] + 0.5) / 128


@pytest.fixture(scope="module", params=["basic", "peaks", "tails", "horizon"])
def truth(request):
    task = load_exam(1).tasks[request.param].build()
    states = task.states[:12]
    law = task.loop.cost(states, task.actions[:12], tol=None if task.problem.noise.is_gaussian else 4e-3)
    return states, law, law.ppf(LEVELS).T


def judged(truth, values, weights=None, normal=None):
    evaluation = assess((values, weights), truth[0], truth[1], check_sign=False)
    return findings(evaluation.summary() | symptoms(evaluation), normal), evaluation


def test_an_exact_critic_scores_its_floor_and_gets_no_words(truth):
    words, evaluation = judged(truth, truth[2], normal=0.08)
    assert words == []
    assert_allclose(evaluation.w1_rel, evaluation.floor.w1_rel, rtol=1e-6)
    edges = np.linspace(0, truth[1].ppf(0.9995).max(), 1001)
    masses = np.diff(truth[1].cdf(edges[:, None]), axis=0).T
    assert judged(truth, (edges[1:] + edges[:-1]) / 2, masses / masses.sum(axis=1, keepdims=True))[0] == []


def test_each_fault_gets_its_own_words(truth):
    _, law, z = truth
    mean, iqr = law.mean()[:, None], (law.ppf(0.75) - law.ppf(0.25))[:, None]
    cut = np.minimum(z, law.ppf(0.93)[:, None])
    costly = mean >= np.quantile(mean, 0.75)
    for values, expected in (
        (z - 0.2 * iqr, "mean too low"),
        (z + 0.2 * iqr, "mean too high"),
        (z + 0.3 * iqr * (-1) ** np.arange(12)[:, None], "mean unsteady"),
        (mean + 0.7 * (z - mean), "too narrow"),
        (mean, "too narrow"),
        (mean + 1.3 * (z - mean), "too wide"),
        (cut - cut.mean(axis=1, keepdims=True) + mean, "tail cut off"),
    ):
        assert judged(truth, values)[0] == [expected]
    assert "fails when costs are large" in judged(truth, z + 0.5 * iqr * costly)[0]


def test_a_normal_law_is_no_better_than_one(truth):
    values = control("normal", truth[1])
    score = judged(truth, values)[1].w1_rel.mean()
    assert "no better than a normal law" in judged(truth, values, normal=score)[0]
    assert "no better than a normal law" not in judged(truth, (values[:, ::2] + truth[2]) / 2, normal=score)[0]
