"""The CVaR agents, on tasks small enough to solve by hand."""

import io
import pickle

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces
from gymnasium.vector.utils import batch_space
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from distlqr.agents import QRDQN, CVaRActorCritic, CVaRDQN, NonFiniteLossError
from distlqr.agents.budget.critic import ExcessCritic
from distlqr.envs import TableEnv
from distlqr.experiments import check_critic, cvar_saving, estimate_return

QUICK = {"learning_starts": 200, "batch_size": 64, "train_freq": 1, "seed": 0, "policy_kwargs": {"n_budgets": 48}}
TINY = QUICK | {"learning_starts": 32, "gamma": 0.9}


def luck_then_choice():
    """The first step costs 0 or 10. The second costs 4 for sure, or 0 or 6 by a coin, and is discounted by a half.

    At level 0.8 the best is to gamble after luck and not otherwise: the CVaR is 12, where the best mean has 13.
    """
    first = [(0.5, 1, 0.0, False), (0.5, 1, -10.0, False)]
    second = [[(1.0, 1, -4.0, True)], [(0.5, 1, 0.0, True), (0.5, 1, -6.0, True)]]
    return TableEnv([[first, first], second], gamma=0.5)


class Shares(gymnasium.Env):
    """One step. The share `a` of a gamble costs `a (noise - 0.5)`: the best mean takes it all, the safest none."""

    observation_space = spaces.Box(0, 1, (1,))
    action_space = spaces.Box(0, 1, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(1, np.float32), {}

    def step(self, action):
        return np.zeros(1, np.float32), float(action[0] * (0.5 - self.np_random.normal())), True, False, {}


class Anything(gymnasium.Env):
    def __init__(self, observation_space, action_space, reward=-1.0):
        self.observation_space, self.action_space, self.reward = observation_space, action_space, reward

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.observation_space.sample(), {}

    def step(self, action):
        assert self.action_space.contains(action)
        return self.observation_space.sample(), self.reward, self.np_random.random() < 0.2, False, {}


def reloaded(model, env=None, **options):
    stream = io.BytesIO()
    model.save(stream)
    return type(model).load(io.BytesIO(stream.getvalue()), env, **options)


@pytest.fixture(scope="module")
def dqn():
    return CVaRDQN("MlpPolicy", DummyVecEnv([luck_then_choice] * 8), gamma=0.5, **QUICK).learn(5000)


def test_one_training_serves_every_level_and_the_action_depends_on_the_cost_so_far(dqn):
    safe, bold = (cvar_saving(luck_then_choice(), dqn.budget_policy(level), 0.8) for level in (0.8, 0))
    assert (safe.cvar, safe.mean, bold.cvar, bold.mean) == pytest.approx((12, 6.75, 13, 6.5))
    assert dqn.predict(1, deterministic=True)[0] == 1


def test_the_critic_learns_the_excess_at_every_budget(dqn):
    nodes = dqn.critic.nodes.numpy()
    sure, gamble = dqn.policy.excesses(torch.tensor([[0.0, 1.0]]))[0].detach().numpy()
    assert_allclose(sure, np.maximum(4 - nodes, 0), atol=0.3)
    assert_allclose(gamble, (np.maximum(-nodes, 0) + np.maximum(6 - nodes, 0)) / 2, atol=0.3)


def test_a_given_start_has_its_own_budget(dqn):
    assert dqn.budget_policy(0.8).budget == pytest.approx(12, abs=0.5)
    assert dqn.budget_policy(0.8, start=1).budget == pytest.approx(4, abs=0.5)


def test_estimate_return_plays_its_policy_and_says_when_it_got_the_neutral_one(dqn, tmp_path):
    assert estimate_return(luck_then_choice, dqn.budget_policy(0.8), 0.5, 200).cvar(0.8).value == pytest.approx(-12)
    dqn.save(tmp_path / "model.zip")
    assert "budget_policy" in str(estimate_return(luck_then_choice, tmp_path / "model.zip", 0.5, 20))
    with pytest.raises(ValueError, match="no distribution"):
        check_critic(dqn, luck_then_choice)


def test_the_actor_takes_a_gamble_only_where_the_level_allows():
    model = CVaRActorCritic("MlpPolicy", DummyVecEnv([Shares] * 8), **QUICK).learn(5000)
    bold, safe = (model.budget_policy(level) for level in (0, 0.95))
    assert bold.act([[0]], bold.budget).item() > 0.9
    assert safe.act([[0]], safe.budget).item() < 0.15


def test_moving_the_nodes_keeps_what_was_learned(rng):
    critic = ExcessCritic(1, [8], torch.nn.SiLU, 128)
    inputs, budgets = rng.normal(size=(100, 1)), torch.linspace(-2, 2, 9).expand(2, -1)
    found = []
    for scale in (1, 1.2):
        critic.follow(inputs, scale * rng.normal(size=2000), np.zeros(0), 1)
        found.append((critic.nodes.clone(), critic.read(critic(torch.tensor([[0.0], [1.0]])), budgets).detach()))
    assert (found[0][0] - found[1][0]).abs().mean() > 0.2
    assert_allclose(found[0][1], found[1][1], atol=0.02)


def test_the_nodes_reach_a_catastrophe_that_recent_returns_lack(rng):
    critic = ExcessCritic(1, [8], torch.nn.SiLU, 64)
    critic.loss(torch.zeros(2, 1), torch.tensor([-300.0, 500.0]), torch.zeros(2), torch.zeros(2, 64))
    critic.follow(np.zeros((9, 1)), rng.random(9), np.zeros(0), 1)
    assert critic.nodes[0] < -299 < 500 < critic.nodes[-1]


@pytest.mark.parametrize("constant", [0, 1e-8, -3, 1e8])
def test_constant_returns_give_rising_nodes(constant):
    critic = ExcessCritic(1, [8], torch.nn.SiLU, 128)
    critic.follow(np.zeros((9, 1)), np.full(9, constant), np.full(5, constant), 1)
    assert critic.nodes.diff().min() > 0


BOX = spaces.Box(-1, 3, (2, 2))
PARTS = spaces.Dict(cue=spaces.Discrete(2), place=spaces.Box(0, 1, ()))


@pytest.mark.parametrize(
    ("algorithm", "observations", "actions"),
    [
        (CVaRDQN, spaces.Discrete(3, start=-1), spaces.Discrete(3, start=5)),
        (CVaRDQN, spaces.MultiDiscrete([2, 3]), spaces.Discrete(2)),
        (CVaRDQN, spaces.MultiBinary(2), spaces.Discrete(2)),
        (CVaRDQN, PARTS, spaces.Discrete(2)),
        (CVaRDQN, spaces.Box(0, 255, (8, 8, 3), np.uint8), spaces.Discrete(2)),
        (CVaRActorCritic, spaces.Box(0, 1, ()), BOX),
        (CVaRActorCritic, BOX, spaces.Box(0, 1, (1,))),
    ],
)
def test_any_space_is_learned_saved_and_resumed(algorithm, observations, actions):
    def env():
        return Anything(observations, actions)

    model = algorithm("MultiInputPolicy" if observations is PARTS else "MlpPolicy", make_vec_env(env, 2), **TINY)
    policy = model.learn(64).budget_policy(0.9)
    batch, budgets = batch_space(observations, 5).sample(), np.array([-np.inf, 0, 2, 9, np.inf])
    chosen = policy.act(batch, budgets)
    assert batch_space(actions, 5).contains(chosen)
    loaded = reloaded(model, env(), keep_transitions=True)
    for same in (loaded.budget_policy(0.9), pickle.loads(pickle.dumps(policy))):
        assert same.budget == policy.budget
        assert_array_equal(same.act(batch, budgets), chosen)
    assert loaded.learn(8)._n_updates == model._n_updates + 8
    model.learn(32)
    assert_array_equal(policy.act(batch, budgets), chosen)


@pytest.mark.parametrize("algorithm", [CVaRDQN, CVaRActorCritic])
def test_a_loaded_model_makes_the_update_that_the_saved_one_would(algorithm):
    model = algorithm("MlpPolicy", luck_then_choice() if algorithm is CVaRDQN else Shares(), **TINY).learn(80)
    loaded = reloaded(model)
    batch = model.replay_buffer.sample(32)
    for each in (model, loaded):
        each._rng.manual_seed(0)
        for optimizer in each.policy.optimizers:
            optimizer.param_groups[0]["lr"] = 0.01
        each._update(batch)
    assert_allclose(
        *(torch.nn.utils.parameters_to_vector(each.policy.parameters()).detach() for each in (model, loaded))
    )


def test_the_policy_of_a_normalised_model_takes_the_environment_s_own_observations():
    envs = VecNormalize(make_vec_env("Pendulum-v1", 2, seed=0))
    model = CVaRActorCritic("MlpPolicy", envs, **TINY).learn(64)
    policy, raw = model.budget_policy(0), envs.get_original_obs()
    assert_allclose(policy.act(raw, policy.budget), model.predict(envs.normalize_obs(raw))[0], rtol=1e-5)
    plain, wrapped = (estimate_return(env, policy, 0.5, 2).mean().value for env in ("Pendulum-v1", envs))
    assert plain == pytest.approx(wrapped)


def test_bad_input_is_named(dqn):
    env, policy = luck_then_choice(), dqn.budget_policy(0.8)
    for call, message in [
        (lambda: CVaRDQN("MlpPolicy", env, risk_level=0.9), "give it to budget_policy"),
        (lambda: reloaded(dqn, risk_level=0.9), "give it to budget_policy"),
        (lambda: CVaRDQN("MlpPolicy", env, gamma=0), "above 0"),
        (lambda: CVaRDQN("MlpPolicy", Shares()), "use CVaRActorCritic"),
        (lambda: CVaRActorCritic("MlpPolicy", env), "use CVaRDQN"),
        (lambda: CVaRDQN("MlpPolicy", env, policy_kwargs={"n_budgets": 8}), "32 or more"),
        (lambda: dqn.budget_policy(95), "level must be"),
        (lambda: policy.act(1, 0.0), "must be a batch"),
        (lambda: policy.act([0, 1], [0.0, 1, 2]), r"shape \(2,\)"),
        (lambda: policy.act([0], [np.nan]), "budgets must be numbers"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(UserWarning, match="no update yet"):
        CVaRDQN("MlpPolicy", env).budget_policy()
    with pytest.raises(NonFiniteLossError):
        CVaRDQN("MlpPolicy", Anything(BOX, spaces.Discrete(2), np.inf), **TINY).learn(64)


def test_a_model_of_another_kind_is_refused(dqn, tmp_path):
    dqn.save(tmp_path / "cvar")
    QRDQN("MlpPolicy", luck_then_choice()).save(tmp_path / "plain")
    with pytest.raises(ValueError, match="no QRDQN"):
        QRDQN.load(tmp_path / "cvar")
    with pytest.raises(ValueError, match="no CVaRDQN"):
        CVaRDQN.load(tmp_path / "plain")
