"""A task that is not linear needs nothing but the interface."""

import shutil
from functools import cached_property
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

from distlqr.analytic import empirical_cost
from distlqr.envs.rollouts import discounted_cost, episodes, rollout
from distlqr.experiments import ReportCard, SignWarning
from distlqr.experiments.critics.spec import CriticSpec
from distlqr.experiments.critics.trial import run_trial
from distlqr.experiments.evaluation import assess, control
from distlqr.experiments.evaluation.findings import findings
from distlqr.experiments.evaluation.symptoms import symptoms
from distlqr.experiments.exams import definition
from distlqr.experiments.exams.pictures import densities
from distlqr.experiments.tasks import Task, logged


@pytest.mark.filterwarnings("error")
def test_a_critic_is_scored_on_a_task_that_ends_with_discrete_actions_and_costs_of_both_signs():
    class Ladder(gymnasium.Env):
        """On either of two rungs, action 0 ends the episode for a cost of 1. Action 1 earns 0 or 4, and climbs."""

        observation_space = gymnasium.spaces.Box(0, 1, (2,))
        action_space = gymnasium.spaces.Discrete(2)

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.rung = 0
            return np.float32([1, 0]), {}

        def step(self, action):
            self.rung += 1
            reward = 4.0 * (self.np_random.random() < 0.5) if action else -1.0
            return np.float32([0, 1]), reward, not action or self.rung == 2, False, {}

    def copies(count):
        return gymnasium.vector.SyncVectorEnv([Ladder] * count)

    class Climbing(Task):
        """The policy always climbs, and the behaviour tosses a coin."""

        gamma, states, actions = 0.5, np.eye(2)[[0, 0, 1, 1]], np.eye(2)[[0, 1, 0, 1]]

        def transitions(self, count, seed):
            rng = np.random.default_rng([seed, 1])
            data = logged(episodes(copies(count), lambda x: rng.integers(2, size=len(x)), 3, {}, seed), count)
            chosen = {"actions": np.eye(2)[data.actions[:, 0]], "next_actions": np.tile([0, 1], (count, 1))}
            return type(data)(**data.arrays() | chosen)

        @cached_property
        def law(self):
            return empirical_cost([[1, 1, 1, 1], [0, -2, -4, -6], [1, 1, 1, 1], [0, 0, -4, -4]])

        def config(self):
            return {"name": "climbing"}

    task = Climbing()
    climbed = discounted_cost(rollout(copies(1000), lambda x: np.ones(len(x), int), 6, {}, 0), task.gamma)
    assert_allclose(np.unique(climbed, return_counts=True)[1] / 1000, 0.25, atol=0.05)
    assert set(climbed) == {0, -2, -4, -6}

    trial = run_trial(task, CriticSpec.of("quantile", {"updates": 500, "atoms": 16}), 4000, 0)
    assert trial.row["w1"] < 0.15
    assert run_trial(task, CriticSpec.of("mean-only", {}), 100, 0).row["w1"] == pytest.approx(1)
    assert np.isfinite(list(symptoms(trial.evaluation).values())).all()
    assert all(np.isfinite(each["exact"]).all() for each in densities(trial.evaluation).values())

    point = assess(control("mean-only", task.law), task.states, task.law)
    assert "too narrow" in findings(point.summary() | symptoms(point), None)
    with pytest.warns(SignWarning):
        assess(-trial.evaluation.values, task.states, task.law)


def test_a_later_version_of_the_exam_leaves_the_earlier_one_s_cards_readable(cli, monkeypatch):
    shutil.unpack_archive(Path(__file__).parents[2] / "released" / "release-0.2.0.zip")
    before = str(ReportCard(Path("exam")))
    versions = Path(shutil.copytree(definition.VERSIONS, "versions"))
    (versions / "9.toml").write_text((versions / "1.toml").read_text().replace("5000", "100"))
    monkeypatch.setattr(definition, "VERSIONS", versions)
    assert definition.load_exam.__wrapped__(9).tasks["scarce"].transitions == 100
    assert str(ReportCard(Path("exam"))) == before
    with pytest.raises(ValueError, match="has exam version 1, 2, 9, and not 10; upgrade"):
        definition.exam_of({"config": {"exam_version": 10}, "results": []})
