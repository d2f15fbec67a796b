"""The task of evaluating a simulator's policy from off-policy data, finite or not."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from distlqr.agents import Transitions
from distlqr.analytic import CostDistribution, FiniteMDP, empirical_cost
from distlqr.analytic.validation import Array
from distlqr.envs.simulators import Simulator, TableSimulator, Uniforms, raw_uniforms

from .base import Task, checked_transitions, logged

_EXPLORATION = 0.5  # the chance that the behaviour takes a random action, and not the policy's
_EPISODE_STEPS = 20
_SHORTEST_USUAL_EPISODE = 4
_NEGLECTED = 1e-4  # the discount at which rollouts stop
# Each use of randomness has its own stream, and none is what a critic gets from its seed.
_DATA = (240110240, 1)
_QUERIES = (240110240, 2)
_TRUTH = (240110240, 3)


class SimulatedTask(Task):
    """Each query is a first state with a random action. The true laws come from `rollouts` of each."""

    actions: Array

    def __init__(self, name: str, simulator: Simulator, queries: int, rollouts: int = 4096) -> None:
        self.name = name
        self.simulator = simulator
        self.gamma = simulator.gamma
        self.rollouts = rollouts
        self._states, self._actions = self._choose_queries(queries, raw_uniforms(_QUERIES))
        self.states = simulator.state_rows(self._states)
        self.actions = simulator.action_rows(self._actions)

    def transitions(self, count: int, seed: int) -> Transitions:
        simulator = self.simulator
        uniforms = raw_uniforms([*_DATA, seed])
        copies = checked_transitions(count) // _SHORTEST_USUAL_EPISODE
        data = logged(simulator.episodes(_EXPLORATION, copies, _EPISODE_STEPS, uniforms), count)
        return replace(
            data,
            observations=simulator.state_rows(data.observations),
            actions=simulator.action_rows(data.actions),
            next_observations=simulator.state_rows(data.next_observations),
            terminated=np.zeros(len(data), bool) if data.terminated is None else data.terminated,
            next_actions=simulator.action_rows(simulator.act(data.next_observations, simulator.epsilon, uniforms)),
        )

    @cached_property
    def law(self) -> CostDistribution:
        return empirical_cost([self.sampled_costs(query, self.rollouts, 0) for query in range(len(self.states))])

    def sampled_costs(self, query: int, draws: int, seed: int) -> Array:
        """Independent draws of one query's cost."""
        uniforms = raw_uniforms([*_TRUTH, seed, query])
        return self.simulator.sampled_costs(self._states[query], self._actions[query], draws, uniforms, _NEGLECTED)

    def config(self) -> dict[str, Any]:
        return {"simulator": self.name, "gamma": self.gamma, "states": len(self.states)}

    def _choose_queries(self, count: int, uniforms: Uniforms) -> tuple[Array, Array]:
        return self.simulator.start(count, uniforms), self.simulator.random_actions(count, uniforms)


class FiniteTask(SimulatedTask):
    """The queries are distinct, and are all of the table's `pairs` if there are few. The true laws are computed."""

    simulator: TableSimulator

    @cached_property
    def law(self) -> CostDistribution:
        return self.law_within(0.005)

    def law_within(self, tol: float) -> CostDistribution:
        """The true laws, to this share of their mean deviation in W1."""
        mdp = FiniteMDP(self.simulator.table(), self.gamma)
        epsilon = self.simulator.epsilon
        policy = (1 - epsilon) * np.eye(mdp.n_actions)[self.simulator.actions] + epsilon / mdp.n_actions
        return mdp.cost(policy, self._states[:, 0], self._actions[:, 0], tol=tol)

    def _choose_queries(self, count: int, uniforms: Uniforms) -> tuple[Array, Array]:
        chosen = np.sort(np.argsort(uniforms(len(self.simulator.pairs)))[:count])
        return self.simulator.pairs[chosen, :1], self.simulator.pairs[chosen, 1:]
