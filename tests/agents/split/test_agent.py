"""`SplitActorCritic`: what it learns, its parts' mathematics, and its saved state."""

import io
import itertools
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.vec_env import VecNormalize

from distlqr.agents import QRD4PG, CVaR, NonFiniteLossError, SplitActorCritic
from distlqr.agents.core.steps import Steps
from distlqr.agents.online import replay
from distlqr.agents.online.exploration import VariedNoise
from distlqr.agents.split.agent.moments import SolvedMoments
from distlqr.agents.split.knots import Knots
from distlqr.agents.split.mean import TrackingMean
from distlqr.agents.split.perceptron import Perceptron
from distlqr.agents.split.settings import SETTINGS
from distlqr.agents.split.units import Units
from distlqr.analytic import Gaussian, preset
from distlqr.experiments import ExactScoreCallback, make_vec_env

SMALL = {"gamma": 0.6, "seed": 0, "learning_starts": 200, "batch_size": 32}
STORED = Path(__file__).parents[1] / "stored"


def scalar(copies=4, problem="scalar", **arguments):
    return make_vec_env(problem, copies, max_episode_steps=20, **arguments)


def untrained(inputs):
    stage = SETTINGS.agent_mean
    return TrackingMean(Perceptron(inputs, stage.hidden, 2, torch.Generator().manual_seed(0)), stage)


def saved(model):
    stream = io.BytesIO()
    model.save(stream)
    stream.seek(0)
    return stream


def same_state(first, second):
    ours, theirs = first.policy.state_dict(), second.policy.state_dict()
    return ours.keys() == theirs.keys() and all(torch.equal(ours[name], theirs[name]) for name in ours)


def test_it_learns_the_gain_and_the_law_in_large_units():
    size = 1000
    problem = preset("scalar").replace(noise=Gaussian(size**2), initial=Gaussian(size**2))
    callback = ExactScoreCallback(problem, every=10_000, states=32)
    envs = VecNormalize(scalar(8, problem), norm_obs=False)
    model = SplitActorCritic("LinearPolicy", envs, gamma=0.6, seed=0).learn(6000, callback)
    last = callback.history[-1]
    assert last["truth"] == "closed form"
    assert last["excess_cost"] < 0.005
    assert last["w1_rel"] < 0.1
    values, weights = model.cost_distribution([size], [0.0])  # an action that the actor would not take
    law = problem.closed_loop(model.gain).cost([size], [0.0])
    assert values @ weights == pytest.approx(law.mean(), rel=0.1)


class Wager(gymnasium.Env):
    """One step, which costs `4 (u - 1/2)^2 + (1 + u) e` with `e` standard normal. The observation is constant."""

    observation_space = action_space = gymnasium.spaces.Box(-1, 1, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.ones(1, np.float32), {}

    def step(self, action):
        cost = 4 * (action[0] - 0.5) ** 2 + (1 + action[0]) * self.np_random.normal()
        return np.ones(1, np.float32), -cost, True, False, {}


def test_the_actor_minimises_the_cvar_where_episodes_terminate():
    level = 0.95
    model = SplitActorCritic("MlpPolicy", Wager(), risk_level=level, seed=0).learn(6000)
    tail = norm.pdf(norm.ppf(level)) / (1 - level)
    (action,), _ = model.predict(np.ones(1), deterministic=True)
    assert action == pytest.approx(0.5 - tail / 8, abs=0.08)
    values, weights = model.cost_distribution([1.0])
    mean = values @ weights
    assert mean == pytest.approx(4 * (action - 0.5) ** 2, abs=0.15)
    assert np.sqrt((values - mean) ** 2 @ weights) == pytest.approx(1 + action, rel=0.1)


def test_the_solved_moments_are_those_of_the_closed_form(rng):
    problem = preset("scalar")
    loop, x = problem.closed_loop(-0.5), rng.normal(0, 1.5, (100_000, 1))
    rows = x, 1.25 * x[:, 0] ** 2, np.full(len(x), 0.6), 0.5 * x + rng.normal(size=x.shape)
    mean = untrained(1)  # untrained: the solve alone must do it
    moments, states = SolvedMoments(mean), np.array([[-2.0], [0], [1]])
    moments.solve(mean, Steps(*(torch.tensor(each).float() for each in rows)), lambda x: 1 / (1 + x[:, 0] ** 2))
    means, _, log_deviations = moments(torch.tensor(states).float())
    assert_allclose(means, loop.moments(states)[0], rtol=0.02)
    assert_allclose(moments.deviation * log_deviations.exp(), np.sqrt(loop.moments(states)[1]), rtol=0.05)


def test_a_solve_that_magnifies_misfit_is_dropped():
    """Every step leads to 0, and only 1 costs anything. On linear features least-squares TD values 0 at 13.3."""
    x = torch.tensor([0.0] * 6 + [1] * 3 + [2])[:, None]
    mean = untrained(1)
    for weight in mean.target.weights:
        weight.zero_()
    moments = SolvedMoments(mean)
    moments.solve(mean, Steps(x, (x[:, 0] == 1).float(), torch.full((10,), 0.99), 0 * x), lambda x: torch.ones(len(x)))
    assert moments(x)[0].abs().max() <= 1


def test_the_shape_sees_no_jump_where_every_step_leads_to_one_place(rng):
    """A risk-averse actor differentiates through these features, at just that place."""
    x = torch.tensor(rng.normal(size=(2000, 1))).float()
    costs = (x[:, 0] - 1) ** 2 + torch.tensor(rng.normal(size=len(x))).float()
    mean = untrained(1)
    moments = SolvedMoments(mean)
    moments.solve(mean, Steps(x, costs, torch.zeros(len(x)), 0 * x), lambda x: torch.ones(len(x)))
    future = moments(torch.tensor([[-0.01], [0.01]]))[1]
    assert abs(future[1] - future[0]) < 0.1


def test_a_change_of_units_changes_no_value(rng):
    def units(size):
        inputs = rng.normal(size, size, (500, 3)) @ rng.normal(size=(3, 3))
        return Units(inputs, size * rng.random(500), np.full(500, 0.9))

    def values(chosen):
        return chosen.returns(mean.with_gradient(chosen.inputs(inputs))[0].numpy())

    mean, old, new, inputs = untrained(3), units(1), units(3), rng.normal(size=(20, 3))
    mean.level = 0.7
    before = values(old)
    mean.change_units(old, new, 0.9)
    assert_allclose(values(new), before, atol=1e-3 * before.std())


@pytest.mark.parametrize("hidden", [(5,), (4, 7, 6)])
def test_the_input_gradient_is_autograds(hidden):
    rng = torch.Generator().manual_seed(0)
    network, inputs = Perceptron(3, hidden, 2, rng), torch.randn(9, 3, generator=rng, requires_grad=True)
    (expected,) = torch.autograd.grad(network(inputs)[:, 1].sum(), inputs)
    assert_allclose(network.input_gradient(1).detach(), expected, atol=1e-6)


@pytest.mark.parametrize("level", [0, 0.5, 0.95, 0.999])
def test_the_tail_of_unit_slopes_is_the_normal_laws(level):
    assert Knots(40).tail_basis(CVaR(level)).sum() == pytest.approx(norm.pdf(norm.ppf(level)) / (1 - level), abs=2e-3)


def test_transitions_are_found_by_age_in_a_buffer_that_has_wrapped():
    box = gymnasium.spaces.Box(-np.inf, np.inf, (1,))
    buffer = ReplayBuffer(8, box, box, n_envs=2)
    for step in range(7):
        pair = 2.0 * step + np.arange(2)[:, None]
        infos = [{"TimeLimit.truncated": step == 6}, {}]
        buffer.add(pair, pair + 0.5, -pair, pair[:, 0], np.full(2, step == 6), infos)
    observations, actions, costs, terminated, following = replay.by_age(buffer, None, np.arange(8))
    for column in (observations[:, 0], -actions[:, 0], -costs, following[:, 0] - 0.5):
        assert_array_equal(column, 13 - np.arange(8))
    assert_array_equal(terminated, np.arange(8) == 0)


def test_the_noise_has_calm_stretches_and_wide_ones():
    np.random.seed(0)  # noqa: NPY002
    noise = VariedNoise(np.zeros(50), np.full(50, 2.0))
    sizes = np.array([[noise() for _ in range(12)] for _ in range(300)]).std(axis=(1, 2))
    assert_allclose(np.quantile(sizes, [0.02, 0.5, 0.98]), [0.14, 1.05, 1.96], atol=0.12)


def test_cuts_and_questions_change_nothing_at_a_constant_learning_rate():
    def trained(calls):
        model = SplitActorCritic("MlpPolicy", scalar(), learning_rate=0.01, **SMALL)
        for _ in range(calls):
            model.learn(640 // calls, reset_num_timesteps=False).cost_distribution([1.0])
        return model

    assert same_state(trained(1), trained(5))


@pytest.mark.parametrize("copies", [1, 4])
def test_each_environment_brings_one_update_in_eight_steps(copies):
    assert (
        SplitActorCritic("LinearPolicy", scalar(copies), **SMALL | {"learning_starts": 64}).learn(192)._n_updates == 16
    )


@pytest.mark.parametrize("policy", ["LinearPolicy", "MlpPolicy"])
def test_a_saved_model_holds_all_that_its_next_updates_depend_on(policy, tmp_path):
    model = SplitActorCritic(policy, scalar(), learning_rate=0.01, risk_level=0.5, **SMALL).learn(640)
    loaded, copied = SplitActorCritic.load(saved(model), scalar()), SplitActorCritic(policy, scalar(), **SMALL)
    copied.set_parameters(model.get_parameters())
    assert_array_equal(copied.cost_distribution([1.0]), model.cost_distribution([1.0]))
    model.policy.save(tmp_path / "policy")
    assert type(model.policy).load(tmp_path / "policy").predict([1.0])[0] == model.predict([1.0])[0]

    loaded.replay_buffer = model.replay_buffer
    loaded.set_logger(model.logger)
    for each in (model, loaded):
        each._rng.manual_seed(0)
        each.train(30, 32)  # long enough for a solve
    assert model.critic.solved_at > 56
    assert same_state(model, loaded)


def test_a_stored_model_gives_what_it_gave():
    model, expected = SplitActorCritic.load(STORED / "SplitActorCritic.zip"), np.load(STORED / "SplitActorCritic.npz")
    assert_allclose(model.gain, expected["gain"], rtol=1e-6)
    assert_allclose(model.cost_distribution(expected["states"])[0], expected["values"], rtol=1e-2, atol=1e-2)


def test_a_state_of_another_size_or_with_a_gap_is_refused():
    model = SplitActorCritic("LinearPolicy", scalar(), **SMALL)
    narrow = SplitActorCritic("LinearPolicy", scalar(), policy_kwargs={"net_arch": [8, 8, 8]})
    with pytest.raises(ValueError, match="must have shape"):
        model.set_parameters(narrow.get_parameters())
    with pytest.raises(RuntimeError, match=r"Missing key.*critic\.mean\.level"):
        model.policy.load_state_dict({k: v for k, v in model.policy.state_dict().items() if k != "critic.mean.level"})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gamma": 1}, "gamma below 1"),
        ({"n_steps": 3}, "n_steps 3"),
        ({"device": "cuda"}, "CPU alone"),
        ({"risk_level": 1}, "risk_level must"),
        ({"policy_kwargs": {"net_arch": []}}, "a hidden layer"),
        ({"policy_kwargs": {"net_arch": {"pi": [8]}}}, "lacks 'qf'"),
        ({"replayed_share": 0}, "replayed_share must"),
        ({"tau": 5}, "tau must be"),
        ({"batch_size": 0}, "batch_size 1 or more"),
        ({"learning_rate": -0.01}, "learning_rate must be"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        SplitActorCritic("MlpPolicy", scalar(), **settings)


def test_a_question_that_the_critic_cannot_answer_is_named():
    model = SplitActorCritic("LinearPolicy", scalar(), **SMALL)
    for question, name in (([[np.nan]], "obs"), ([[1.0], [np.inf]], "action")):
        with pytest.raises(ValueError, match=f"{name} must be finite"):
            model.cost_distribution(*question)
    with pytest.warns(UserWarning, match="critic has no data"):
        model.cost_distribution([1.0], 1.1 * model.action_space.high)


def test_a_linear_actor_on_normalised_observations_gets_a_warning():
    with pytest.warns(UserWarning, match="norm_obs=False"):
        SplitActorCritic("LinearPolicy", VecNormalize(scalar()), **SMALL).learn(8)


def test_each_agent_refuses_the_others_file_and_discrete_actions():
    with pytest.raises(ValueError, match="is a SplitActorCritic"):
        QRD4PG.load(saved(SplitActorCritic("MlpPolicy", scalar())))
    with pytest.raises(ValueError, match="another algorithm"):
        SplitActorCritic.load(saved(QRD4PG("MlpPolicy", scalar())))
    with pytest.raises(TypeError, match="takes no head"):
        SplitActorCritic("MlpPolicy", scalar(), head="iqn")
    with pytest.raises(ValueError, match="DistributionalDQN"):
        SplitActorCritic("MlpPolicy", gymnasium.make("CartPole-v1"))


def test_a_reward_that_is_not_finite_never_reaches_the_weights():
    model = SplitActorCritic("LinearPolicy", scalar(), **SMALL).learn(256)
    before = SplitActorCritic.load(saved(model))
    model.replay_buffer.rewards[:] = np.nan
    with pytest.raises(NonFiniteLossError):
        model.train(1, 32)
    assert same_state(model, before)


@pytest.mark.parametrize("reward", [0.0, -3.0])
def test_a_constant_cost_is_learned_from_the_first_step(reward):
    env = gymnasium.wrappers.TransformReward(gymnasium.make("distlqr/LQR-v0", problem="scalar"), lambda _: reward)
    model = SplitActorCritic("MlpPolicy", env, **SMALL | {"learning_starts": 0}).learn(400)
    assert_allclose(model.cost_distribution([1.0])[0], -reward / 0.4, atol=1e-3)


def test_the_first_cost_after_none_upsets_nothing():
    steps = itertools.count()
    env = gymnasium.make("distlqr/LQR-v0", problem="scalar", max_episode_steps=20)
    env = gymnasium.wrappers.TransformReward(env, lambda _: -10.0 * (next(steps) % 500 == 499))
    values, weights = SplitActorCritic("MlpPolicy", env, **SMALL).learn(1200).cost_distribution([0.0])
    assert abs(values @ weights) < 1  # the true mean is 0.05


@pytest.mark.parametrize("algorithm", [SplitActorCritic, QRD4PG])
@pytest.mark.filterwarnings("error:the action box")
def test_a_box_that_is_far_too_wide_is_named(algorithm):
    algorithm("LinearPolicy", scalar(), **SMALL).learn(8)
    callback = ExactScoreCallback("scalar", states=2)
    for env in (scalar(action_limit=100), gymnasium.make("distlqr/LQR-v0", problem="scalar", action_limit=100)):
        with pytest.warns(UserWarning, match="action_limit is 100"):
            algorithm("LinearPolicy", env, **SMALL).learn(8, callback)
        assert "action_limit is 100" in callback.history[-1]["caveat"]
