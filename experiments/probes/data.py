"""The probe as data: its truth, its queries, and transitions for a critic that does not act."""

from typing import Any

import numpy as np

from distlqr.analytic import CostDistribution, FiniteMDP, validation
from distlqr.analytic.validation import Array
from distlqr.envs.probe import STATES, ProbeEnv

TRANSITIONS = 20_000
_ASKED_ACTIONS = np.array([[-1.0], [0.0], [1.0]])  # an actor's own action is near one of them


def true_costs(env: ProbeEnv) -> CostDistribution:
    """The optimal law of each state and action of the table."""
    mdp = FiniteMDP.from_env(env, env.gamma)
    states, actions = np.indices((mdp.n_states, mdp.n_actions))
    return mdp.cost(mdp.optimal_policy(), states, actions, tol=1e-6)


def queries(env: ProbeEnv) -> dict[str, Array]:
    """A row for each action of each state in turn. A discrete action is one-hot."""
    actions = _ASKED_ACTIONS if env.continuous else np.eye(2)
    return {
        "observations": np.repeat(np.eye(len(STATES)), len(actions), axis=0),
        "actions": np.tile(actions, (len(STATES), 1)),
    }


def transitions(env: ProbeEnv, seed: int) -> dict[str, Array]:
    """Random steps in a copy of `env`, as the fields of `Transitions`. The next actions are the optimal policy's."""
    rng = np.random.default_rng(validation.count("seed", seed))
    env = ProbeEnv(env.continuous, env.reward_scale)
    played: Any = rng.uniform(-1, 1, (TRANSITIONS, 1)) if env.continuous else rng.integers(2, size=TRANSITIONS)
    observation, _ = env.reset(seed=int(rng.integers(2**31)))
    steps = []
    for action in played:
        next_observation, reward, terminated, truncated, _ = env.step(action)
        steps.append((observation, reward, next_observation, terminated, truncated))
        observation = env.reset()[0] if terminated or truncated else next_observation
    observations, rewards, next_observations, terminals, timeouts = map(np.array, zip(*steps, strict=True))
    last = terminals | timeouts
    last[-1] = True
    if env.continuous:
        actions = played
        next_actions = np.zeros_like(played)
    else:
        actions = np.eye(2)[played]
        next_actions = FiniteMDP.from_env(env, env.gamma).optimal_policy()[next_observations.argmax(axis=1)]
    return {
        "observations": observations.astype(float),
        "actions": actions,
        "costs": -rewards,
        "next_observations": next_observations.astype(float),
        "last": last,
        "terminated": terminals,
        "next_actions": next_actions,
    }
