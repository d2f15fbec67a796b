"""Environments whose copies, replays or lifted time limits are not the real thing; and that looking changes nothing."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from scipy import special

from distlqr.experiments import check_critic
from distlqr.experiments.check.returns import playing

habits = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "check" / "habits.py")))
SCORES = special.ndtri((np.arange(256) + 0.5) / 256)
SMALL = {"queries": 24, "rollouts": 12}
PLAIN = {"noise": "np_random", "ending": "time limit", "steps": 5, "extras": [], "form": "instance"}


class Count(gymnasium.Env):
    """It shows no state, pays `reward()`, and lasts `steps`."""

    observation_space = action_space = spaces.Discrete(1)

    def __init__(self, reward, steps=1, terminates=True):
        self.reward, self.steps, self.terminates = reward, steps, terminates

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        self.drawn = self.np_random.random()
        return 0, {}

    def step(self, action):
        self.time += 1
        last = self.time == self.steps
        return 0, self.reward(self), last and self.terminates, last, {}


def check(env, atoms, gamma=0.5, **options):
    return check_critic(lambda s, a: np.tile(atoms, (len(s), 1)), env, lambda s: 0 * s, gamma, True, **SMALL | options)


@pytest.mark.parametrize("seed", range(100, 104))
def test_random_habits_neither_fail_the_exact_critic_nor_pass_a_narrow_one(seed):
    drawn = habits.draw_habits(seed)
    drawn["steps"] = min(drawn["steps"], 6)
    assert habits.check(drawn, 1, seed, **SMALL).findings == ()
    narrow = habits.check(drawn, 0.5, seed, **SMALL)
    assert not narrow.passed
    assert "too wide" not in narrow.findings


@pytest.mark.parametrize(
    ("change", "method", "words"),
    [
        ({"extras": ["closure", "Monitor"]}, "branches", "its copies did not give"),
        ({"extras": ["clock"]}, "branches", "Where an episode was cut"),
        ({"extras": ["logger"]}, "episodes", "records its steps in StepLogger"),
        ({"ending": "rewards end at the limit"}, "branches", "Past it they showed a fault"),
        ({"ending": "limit ends the return"}, "branches", "taken to end the return"),
        ({"noise": "np.random"}, "episodes", "gave other observations"),
        ({"noise": "drawn at reset"}, "episodes", "drawn at reset"),
        ({"noise": "data set that a seed rewinds"}, "episodes", "back to the same place"),
    ],
)
def test_the_report_says_what_it_did_about_a_habit(change, method, words):
    report = habits.check(PLAIN | change, 0.5, 0, **SMALL)
    assert report.method == method
    assert report.estimates["spread_ratio"][0] == pytest.approx(0.5, abs=0.13)
    assert "too narrow" in report.findings
    assert words in " ".join(report.notes)


def test_a_crash_that_is_drawn_at_reset_and_that_no_query_met():
    def reward(env):
        return env.np_random.normal() - 30 * (env.drawn < 0.02)

    report = check(Count(reward), SCORES, queries=16, rollouts=128)
    assert "far beyond" in report.notes[0]
    assert not report.passed


@pytest.mark.parametrize(("scenarios", "words"), [(1, "puts in the same state"), (500, "not like the branches")])
def test_a_generator_that_replays_chosen_scenarios_is_not_taken_for_noise(scenarios, words):
    lucky = [seed for seed in range(1200) if np.random.default_rng(seed).normal() > 0]

    class Scripted(Count):
        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.scenario = np.random.default_rng(lucky[int(scenarios * self.drawn)])
            return 0, {}

    report = check(Scripted(lambda env: env.scenario.normal()), SCORES, queries=64)
    assert words in report.notes[0]
    assert "too wide" in report.findings


def test_a_deterministic_task_whose_return_is_hard_to_follow_keeps_its_branches():
    def predict(states, actions):
        return 10 + SCORES + 0 * states[:, :1]

    report = check_critic(predict, "CartPole-v1", lambda x: x[:, 2] > 0, 0.99, True, queries=32, rollouts=2)
    assert (report.method, report.findings) == ("branches", ("mean too low", "too wide"))


def test_all_of_a_long_episode_is_checked_or_the_report_says_not(monkeypatch):
    def late(steps):
        return check(Count(lambda env: -(env.time > 10), steps, False), [0.0], queries=16, rollouts=2)

    monkeypatch.setattr(playing, "_ENDLESS_EPISODE", 10)
    monkeypatch.setattr(playing, "_LONGEST_EPISODE", 100)
    assert "mean too high" in late(100).findings
    assert "cut after 10 steps" in " ".join(late(101).notes)


def test_a_blank_normaliser_is_refused(walk):
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    for env in (lambda: wrappers.NormalizeReward(walk.make()), VecNormalize(DummyVecEnv([walk.make]))):
        with pytest.raises(ValueError, match="has no statistics yet"):
            check_critic(walk.critic(), env, walk.policy, walk.gamma)


def test_an_environment_goes_on_as_if_it_had_not_been_checked(walk):
    def next_episode(checked):
        env = wrappers.RecordEpisodeStatistics(walk.make())
        env.reset(seed=1)
        if checked:
            check_critic(walk.critic(), env, walk.policy, walk.gamma, True, queries=4, rollouts=2)
        return env.reset()[0].item(), env.np_random_seed, env.episode_count

    assert next_episode(True) == next_episode(False)


def test_a_recorder_of_files_loses_none_and_the_report_names_it(tmp_path):
    def reward(env):
        (tmp_path / "last.txt").write_text("checked")
        with (tmp_path / "all.txt").open("a") as stream:
            stream.write(" checked")
        return 0

    for name in ("last.txt", "all.txt"):
        (tmp_path / name).write_text("trained")
    report = check(lambda: Count(reward), [0.0], queries=4, rollouts=2)
    assert {path.name: path.read_text()[:15] for path in tmp_path.iterdir()} == {
        "last.txt": "trained",
        "all.txt": "trained checked",
    }
    assert f"may have been added to {tmp_path / 'all.txt'}" in " ".join(report.notes)


def test_minaris_collector_keeps_what_it_holds_and_gets_nothing(monkeypatch, tmp_path):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gymnasium.make("FrozenLake-v1"))
    env.reset(seed=0)
    held = env._buffer
    assert check(env, [0.0], queries=4, rollouts=2).method == "branches"
    assert env._buffer is held
    assert env._storage.total_episodes == 0
