"""The probe as a task: its truth, its queries, and transitions for a critic that does not act."""

from functools import cached_property
from typing import Any

import numpy as np

from distlqr.agents import Transitions
from distlqr.analytic import CostDistribution, FiniteMDP, validation
from distlqr.analytic.validation import Array
from distlqr.envs.probe import ProbeEnv
from distlqr.experiments.tasks import Task

TRANSITIONS = 20_000, 30_000  # by version
_ASKED_ACTIONS = np.array([[-1.0], [0.0], [1.0]])  # an actor's own action is near one of them


def true_costs(env: ProbeEnv) -> CostDistribution:
    """The optimal law of each state and action of the table."""
    mdp = FiniteMDP.from_env(env, env.gamma)
    states, actions = np.indices((mdp.n_states, mdp.n_actions))
    return mdp.cost(mdp.optimal_policy(), states, actions, tol=1e-6)


class ProbeTask(Task):
    """The optimal policy on `env`. The queries are each action of each state in turn."""

    actions: Array

    def __init__(self, env: ProbeEnv) -> None:
        self.env = env
        self.gamma = env.gamma
        actions = _ASKED_ACTIONS if env.continuous else np.eye(2)
        self.states = np.repeat(np.eye(len(env.states)), len(actions), axis=0)
        self.actions = np.tile(actions, (len(env.states), 1))

    @cached_property
    def law(self) -> CostDistribution:
        columns = self.actions.argmax(axis=1)  # the table of a continuous probe has one action
        return true_costs(self.env)[self.states.argmax(axis=1), columns]

    def transitions(self, count: int, seed: int) -> Transitions:
        """Random steps in a copy of the environment."""
        rng = np.random.default_rng(validation.count("seed", seed))
        env = type(self.env)(self.env.continuous, self.env.reward_scale)
        played: Any = rng.uniform(-1, 1, (count, 1)) if env.continuous else rng.integers(2, size=count)
        observation, _ = env.reset(seed=int(rng.integers(2**31)))
        steps = []
        for action in played:
            next_observation, reward, terminated, truncated, _ = env.step(action)
            steps.append((observation.astype(float), -reward, next_observation.astype(float), terminated, truncated))
            observation = env.reset()[0] if terminated or truncated else next_observation
        observations, costs, next_observations, terminals, timeouts = map(np.array, zip(*steps, strict=True))
        last = terminals | timeouts
        last[-1] = True
        actions = played if env.continuous else np.eye(2)[played]
        policy = FiniteMDP.from_env(env, env.gamma).optimal_policy()
        best = np.zeros_like(played) if env.continuous else policy[next_observations.argmax(axis=1)]
        return Transitions(observations, actions, costs, next_observations, last, terminals, best)

    def config(self) -> dict[str, Any]:
        """Version 0 is not named, since its exports never change."""
        version = {"version": self.env.probe_version} if self.env.probe_version else {}
        return {"continuous": self.env.continuous, "reward_scale": self.env.reward_scale, **version}

    def files(self, count: int, seed: int) -> dict[str, dict[str, Any]]:
        """With all that is needed to write the environment again."""
        files = super().files(count, seed)
        steps = files["transitions.npz"]
        steps["truncated"] = steps["last"] & ~steps["terminated"]
        keys = ("probability", "next_state", "reward", "terminated")
        states = [
            {
                "name": state.name,
                "description": state.description,
                "start_chance": start_chance,
                "cut_chance": state.cut_chance,
                "outcomes": [[dict(zip(keys, each, strict=True)) for each in listed] for listed in by_action.values()],
            }
            for state, start_chance, by_action in zip(
                self.env.states, self.env.initial_state_distrib, self.env.P.values(), strict=True
            )
        ]
        return files | {"environment.json": {"gamma": self.gamma, **self.config(), "states": states}}
