import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

from distlqr import RISK_TASKS
from distlqr.envs import BudgetWrapper, TableEnv

# The least mean costs, which would move if a table did. Betting's is the literature's, which counts from 100.
MEANS = {"Betting": 58.3814 - 95, "Inventory": -12.36, "Maintenance": -13.4161, "Cliff": 8.0446, "Fishery": -14.3757}


def played(env, gamma, episodes):
    costs = np.zeros(episodes)
    env.reset(seed=0)
    for episode in range(episodes):
        env.reset()
        discount, over = 1.0, False
        while not over and discount > 1e-3:
            _, reward, terminated, truncated, _ = env.step(env.action())
            costs[episode] -= discount * reward
            discount, over = discount * gamma, terminated or truncated
    return costs


@pytest.mark.filterwarnings("ignore:.*(Box|symmetric)")
@pytest.mark.parametrize("name", RISK_TASKS)
def test_each_is_a_gymnasium_environment(name):
    check_env(gymnasium.make(name, render_mode=None).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("name", MEANS)
def test_episodes_have_the_table_s_mean(name):
    env = gymnasium.make(f"distlqr/{name}-v0")
    table = env.unwrapped
    policy = table.mdp.cvar_optimal_policy(0, table.start)
    assert policy.cvar == pytest.approx(MEANS[name], abs=1e-4)
    costs = played(BudgetWrapper(env, policy), table.gamma, 150)
    assert costs.mean() == pytest.approx(policy.cvar, abs=4 * costs.std() / 150**0.5)


def test_the_wrapper_keeps_the_budget():
    """After a free first step the safest policy gambles, and after one that cost 10 it pays 4 for sure."""
    first = [(0.5, 1, 0.0, False), (0.5, 1, -10.0, False)]
    env = TableEnv([[first, first], [[(1.0, 1, -4.0, True)], [(0.5, 1, 0.0, True), (0.5, 1, -6.0, True)]]], 0.5)
    wrapped = BudgetWrapper(env, env.mdp.cvar_optimal_policy(0.8, 0))
    with pytest.raises(ResetNeeded):
        wrapped.action()
    assert set(played(wrapped, 0.5, 60)) == {0, 3, 12}
    with pytest.raises(ValueError, match="budget_policy"):
        BudgetWrapper(env, lambda states: states)


def test_a_table_refuses_a_wrong_action_and_a_step_past_its_end():
    env = TableEnv([[[(1.0, 0, 1.0, False)]]], 1.0, horizon=1)
    env.reset()
    with pytest.raises(ValueError, match="action must be in"):
        env.step(-1)
    observation, reward, terminated, truncated, _ = env.step(0)
    assert (observation.tolist(), reward, terminated, truncated) == ([0, 1], 1, True, False)
    with pytest.raises(ResetNeeded):
        env.step(0)
