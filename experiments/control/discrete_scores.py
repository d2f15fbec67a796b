"""Score a DQN: its greedy policy by rollouts, and its critic against the optimal action values."""

from typing import Any

import numpy as np

from distlqr.analytic.validation import Array
from distlqr.envs.rollouts import rollout
from distlqr.experiments.evaluation import DiscreteTask, Evaluation
from distlqr.experiments.predictors.agent_view import AgentView

from .agent_scores import checked_optimum, horizon, mean_figures

_EPISODES = 256
_SEED = 1


class DiscreteScorer:
    def __init__(self, task: DiscreteTask) -> None:
        self._task = task
        self._optimum = checked_optimum(task.pairs)

    def score(self, view: AgentView, level: float, last: bool = True) -> tuple[dict[str, Any], Evaluation | None]:
        """As `AgentScorer.score`. The policy's CVaR is not measured, and its laws are computed once."""
        task = self._task
        atoms = task.ask(view)
        figures = {"truth": "closed form", **self._excess(view), "optimal_share": task.optimal_share(atoms)}
        figures |= mean_figures(atoms.mean, task.pairs.law)
        if not view.distributional:
            return figures, None
        evaluation = task.assess(atoms, check_sign=False)
        return figures | evaluation.summary(), evaluation

    def _excess(self, view: AgentView) -> dict[str, Any]:
        """Each wrong action adds a known amount to the expected cost, so rollouts need only count them."""
        dynamics = self._task.dynamics
        pairs = self._task.pairs
        added: list[Array] = []

        def policy(states: Array) -> Array:
            actions = view.act(states)
            added.append(dynamics.excess[actions])
            return dynamics.controls(states, actions)

        steps = len(list(rollout(pairs.environment(_EPISODES), policy, horizon(pairs.dim, pairs.gamma), {}, _SEED)))
        excess = np.asarray(pairs.problem.gamma ** np.arange(steps) @ np.array(added)) / self._optimum
        return {"excess_cost": excess.mean(), "excess_cost_error": excess.std(ddof=1) / np.sqrt(_EPISODES)}
