"""`check_critic` on environments of many kinds, always against a law that is known in closed form."""

import random
import threading

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from gymnasium.utils import EzPickle
from scipy import stats

from distlqr.analytic import FiniteMDP, preset
from distlqr.experiments import SignWarning, check_critic

SMALL = {"queries": 32, "rollouts": 24}


def check(walk, env, predict=None, **options):
    return check_critic(predict or walk.critic(), env, walk.policy, walk.gamma, rewards=True, **SMALL | options)


def test_the_figures_of_a_normal_critic_match_their_closed_forms(walk):
    report = check(walk, walk.make, walk.critic(spread=0.6, shift=0.5), queries=64)
    assert report.findings == ("mean too high", "too narrow")
    z = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)
    inside = np.diff(stats.norm.cdf(0.5 + 0.6 * stats.norm.ppf([0.05, 0.95]))).item()
    for name, exact in {"mean_bias": 0.5 / 1.349, "spread_ratio": 0.6, "coverage_90": inside}.items():
        assert report.estimates[name][0] == pytest.approx(exact, abs=0.05)
    assert report.interval[0] < np.abs(0.5 - 0.4 * z).mean() / np.abs(z).mean() < report.interval[1]
    assert report.interval[1] - report.interval[0] < 0.3
    overstated = (0.5 + 0.4 * 2.063) * walk.deviation  # the worst 5% of a normal law average 2.063 deviations
    assert report.predicted_cvar - report.estimates["cvar"][0] == pytest.approx(overstated, rel=0.1)


def test_words_are_in_the_users_sign_and_a_wrong_sign_warns(walk):
    returns = walk.critic(shift=1)
    report = check_critic(lambda x, a: -returns(x, a), walk.make, walk.policy, walk.gamma, **SMALL)
    assert report.findings == ("mean too low",)
    raised = wrappers.TransformReward(walk.make(), lambda reward: reward + 5)
    with pytest.warns(SignWarning, match="rewards=True"):
        check_critic(lambda x, a: returns(x, a) + 25, raised, walk.policy, walk.gamma, queries=8, rollouts=4)


@pytest.mark.parametrize("kind", ["random state", "python", "second reference", "never reseeded"])
def test_an_environments_own_generator_is_branched(walk, kind):
    class Own(walk.Env):
        def __init__(self):
            super().__init__()
            self.parts = {"draw": np.random.default_rng(0)}

        def reset(self, *, seed=None, options=None):
            start = super().reset(seed=seed)
            made = {"random state": np.random.RandomState, "python": random.Random}
            if kind != "never reseeded":
                self.parts["draw"] = made[kind](seed + 1) if kind in made else self.np_random
            return start

        def noise(self):
            return self.parts["draw"].gauss() if kind == "python" else self.parts["draw"].normal()

    report = check(walk, walk.make(Own))
    assert (report.method, report.passed) == ("branches", True)


def test_a_weak_hidden_state_is_not_held_against_a_right_critic_nor_are_erratic_errors_passed():
    class Card(gymnasium.Env):
        """One step. Its reward has unit variance, of which `hidden` squared is drawn at reset."""

        observation_space = spaces.Box(-np.inf, np.inf, (1,), np.float64)
        action_space = spaces.Discrete(1)

        def __init__(self, hidden):
            self.hidden = hidden

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.card = self.hidden * self.np_random.normal()
            return self.np_random.normal(size=1), {}

        def step(self, action):
            return np.zeros(1), self.card + np.sqrt(1 - self.hidden**2) * self.np_random.normal(), True, False, {}

    def report(hidden, error, seed):
        def predict(x, actions):
            return error * np.sin(1e4 * x) + stats.norm.ppf((np.arange(256) + 0.5) / 256)

        return check_critic(predict, lambda: Card(hidden), lambda x: np.zeros(len(x)), 0.9, True, seed)

    assert report(0.38, 0, 0).findings == ()
    assert not report(0, 0.6, 0).passed


def test_without_randomness_all_spread_is_error(walk):
    env = walk.make(deviation=0)
    assert check(walk, env, walk.critic(spread=1e-5, shift=1e-5), rollouts=4).passed
    report = check(walk, env, walk.critic(spread=0.1), rollouts=4)
    assert (report.findings, report.w1_vs_point) == (("too wide",), None)
    assert "all the spread that the critic shows is error" in str(report).replace("\n  ", " ")


def test_two_rollouts_are_enough_only_if_neither_environment_nor_policy_is_random(walk, rng):
    def rollouts(noise, policy=walk.policy):
        env = wrappers.TransformAction(walk.make(type("Quiet", (walk.Env,), {"noise": noise})), lambda _: 0, None)
        report = check_critic(lambda x, a: x, env, policy, 0.98, rewards=True, queries=16, rollouts=3)
        return report._config()["rollouts"]

    assert rollouts(lambda self: 0) == 2
    assert rollouts(lambda self: self.np_random.random() < 1e-9) == 3
    assert rollouts(lambda self: 0, lambda x: rng.random(len(x)) < 0.01) == 3


def test_an_environment_that_truncates_itself_is_finished_by_the_critic(walk):
    class Fenced(walk.Env):
        def step(self, action):
            observation, reward, *_ = super().step(action)
            return observation, reward, False, observation[0] > 1, {}

    assert check(walk, walk.make(Fenced)).findings == ()
    report = check(walk, walk.make(Fenced), walk.critic(shift=1))
    assert report.estimates["mean_bias"][0] == pytest.approx(1 / 1.349, abs=0.12)


def test_a_nearly_exact_point_passes_where_a_quiet_environment_has_its_own_time_limit(walk):
    class Timed(walk.Env):
        def step(self, action):
            observation, reward, *_ = super().step(action)
            return observation, reward, False, abs(observation[0]) < 0.1, {}

    assert check(walk, walk.make(Timed, deviation=0), walk.critic(spread=1e-5, shift=1e-5), rollouts=4).findings == ()


@pytest.mark.parametrize("obstacle", ["rebuilt", "lock", "one instance"])
def test_an_environment_that_cannot_be_copied_is_used_itself(walk, obstacle):
    class Rebuilt(walk.Env, EzPickle):
        def __init__(self):
            EzPickle.__init__(self)
            self.deviation = 1.0

    env = walk.make(Rebuilt if obstacle == "rebuilt" else walk.Env)
    env.unwrapped.deviation = 0.1
    env.unwrapped.handle = None if obstacle == "rebuilt" else threading.Lock()
    report = check(walk, (lambda: env) if obstacle == "one instance" else env, walk.critic(0.1), queries=16, rollouts=6)
    assert report.method == "branches"
    assert report.estimates["spread_ratio"][0] == pytest.approx(1, abs=0.25)
    assert env._max_episode_steps == 8


def test_dict_observations_in_a_reused_buffer_behind_running_statistics(walk):
    buffer = {"x": np.zeros(1), "flag": 1}
    env = wrappers.NormalizeObservation(walk.make())
    env.obs_rms.mean += 3
    space = spaces.Dict(x=env.observation_space, flag=spaces.Discrete(2))

    class Buffered(gymnasium.ObservationWrapper):
        def observation(self, observation):
            self.buffer["x"][:] = observation
            return self.buffer

    outer = Buffered(wrappers.RecordEpisodeStatistics(env))
    outer.buffer = buffer
    outer.observation_space = space
    exact = walk.critic()
    report = check_critic(
        lambda seen, actions: exact(seen["x"] + 3, actions), outer, lambda seen: 0 * seen["flag"], 0.8, True, **SMALL
    )
    assert (report.method, report.passed) == ("branches", True)
    assert env.update_running_mean
    assert env.obs_rms.mean == 3


def test_frozen_lake_under_a_random_policy_with_integers_and_distributions():
    mdp = FiniteMDP.from_env(gymnasium.make("FrozenLake-v1"), 0.8)
    chances = 0.7 * mdp.optimal_policy() + 0.075
    table = mdp.cost(chances, *np.indices((16, 4)).reshape(2, -1)).ppf((np.arange(1000)[:, None] + 0.5) / 1000).T
    rng = np.random.default_rng(0)

    def policy(states):
        return (rng.random((len(states), 1)) > chances[states].cumsum(axis=1)[:, :-1]).sum(axis=1)

    report = check_critic(lambda s, a: table[4 * s + a], "FrozenLake-v1", policy, 0.8, **SMALL)
    assert report.findings == ()
    assert report.estimates["coverage_50"][0] == pytest.approx(0.5, abs=0.05)  # most of the mass is at zero


def test_the_papers_plant_against_its_exact_law():
    problem = preset("data-center", gamma=0.5)
    gain = problem.optimal_gain()
    draws = problem.closed_loop(gain)

    def predict(states, actions):
        law = draws.cost(states, actions)
        return stats.gamma(law.mean() ** 2 / law.var(), scale=law.var() / law.mean())

    env = gymnasium.make("distlqr/LQR-v0", problem=problem, max_episode_steps=4)
    report = check_critic(predict, env, lambda x: x @ gain.T, 0.5, queries=16, rollouts=16)
    assert report.findings == ()
    assert report.estimates["mean"][0] == pytest.approx(report.predicted_mean, rel=0.05)


def test_more_rollouts_are_run_when_the_first_cannot_tell():
    class Gamble(gymnasium.Env):
        observation_space = spaces.Discrete(1)
        action_space = spaces.Discrete(1)

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            return 0, {}

        def step(self, action):
            return 0, -float(self.np_random.random() < 0.03), True, False, {}

    def predict(states, actions):
        return np.array([0.0, 1.0]), np.tile([0.97, 0.03], (len(states), 1))

    report = check_critic(predict, Gamble, lambda states: 0 * states, 1.0, queries=16)
    assert (report.findings, report._config()["rollouts"]) == ((), 192)


def test_jobs_and_the_progress_bar_leave_the_result_alone(capsys):
    def run(**options):
        def predict(observations, actions):
            return np.tile([0.0, 0.1, 0.5], (len(actions), 1))

        return check_critic(predict, "FrozenLake-v1", lambda s: s % 3, 0.9, True, queries=8, rollouts=20, **options)

    assert run(jobs=2, progress=True).estimates == run().estimates
    assert "160/160" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gamma": None}, "gamma is needed"),
        ({"gamma": 1.5}, r"gamma must be a number in \[0, 1\]"),
        ({"policy": None}, "policy is needed"),
        ({"policy": lambda x: 0}, r"actions of shape \(4,\), found \(\)"),
        ({"policy": lambda x: np.full(len(x), 2)}, "actions in Discrete"),
        ({"policy": lambda x: np.full(len(x), 0.5)}, "whole numbers"),
        ({"predict": lambda x: x}, "two arguments"),
        ({"predict": lambda x, a: np.zeros((len(x), 2, 5))}, "values must have shape"),
        ({"predict": lambda x, a: np.nan * x}, "finite"),
        ({"env": "Nowhere-v0"}, "cannot be made"),
        ({"env": gymnasium.make_vec("CartPole-v1", 2)}, "one Gymnasium environment"),
        ({"rollouts": 1}, "rollouts must be a whole number, 2 or more"),
    ],
)
def test_bad_input_is_named(walk, change, message):
    arguments = {"predict": walk.critic(), "env": walk.make, "policy": walk.policy, "gamma": 0.8}
    with pytest.raises(ValueError, match=message):
        check_critic(**arguments | {"queries": 4, "rollouts": 2} | change)


def test_erratic_errors_where_nothing_is_random_are_not_called_a_lack_of_width(walk, monkeypatch):
    monkeypatch.setattr("distlqr.experiments.check.agreement._SIGNIFICANCE", 0)  # no other episode explains them

    def predict(observations, actions):
        return walk.critic(spread=0)(observations, actions) + 0.012 * np.sin(1e9 * observations)

    report = check_critic(predict, walk.make(deviation=0, steps=8), walk.policy, walk.gamma, rewards=True)
    assert (report.method, report.verdict) == ("episodes", "cannot tell")
