"""Score a critic of discrete actions against the optimal action values."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distlqr.analytic.atoms import Atoms
from distlqr.envs.discrete import DiscreteDynamics
from distlqr.experiments.predictors import Predictor
from distlqr.experiments.settings import Budget, Conditions
from distlqr.experiments.tasks import LinearTask

from .assessment import Evaluation, assess, critic_to_score


@dataclass(frozen=True, repr=False)
class DiscreteEvaluation(Evaluation):
    """An `Evaluation` with a row for each state and action: `w1_rel.reshape(S, -1)` has a column for each action.

    Its `actions` are the controls `u` that were played. `optimal_share` is the share of the states in which the optimal
    action, and it alone, has the least predicted mean cost.
    """

    optimal_share: float = field(kw_only=True)

    def summary(self) -> dict[str, float]:
        return {**super().summary(), "optimal_share": self.optimal_share}


def evaluate_discrete(
    predict: Any, env: Any, *, rewards: bool = False, states: int | ArrayLike = Budget.states
) -> DiscreteEvaluation:
    """Score a critic of the optimal policy on `distlqr/DiscreteLQR-v0`, over all test states and all actions.

    Parameters
    ----------
    predict
        Takes states `(S, n)`. Returns quantiles or samples `(S, actions, M)`, or `(values, weights)` in which a shared
        support may have shape `(M,)`. They are in the plant's own units, whatever a wrapper did to the rewards.
        Or give a learner that was fitted to action values, or a Stable-Baselines3 model or its file.
    env
        The environment: single or vector, wrapped or not.
    rewards, states
        As for `evaluate`.
    """
    task = DiscreteTask(discrete_dynamics(env), states)
    critic = critic_to_score(predict, rewards, task.dynamics.problem.gamma, env)
    return task.assess(task.ask(critic), rewards)


def discrete_dynamics(env: Any) -> DiscreteDynamics:
    if hasattr(env, "has_attr"):  # Stable-Baselines3's
        found = env.get_attr("dynamics", [0])[0] if env.has_attr("dynamics") else None
    else:
        inner: Any = getattr(env, "unwrapped", None)
        found = getattr(inner.envs[0].unwrapped if hasattr(inner, "envs") else inner, "dynamics", None)
    if not isinstance(found, DiscreteDynamics):
        raise ValueError(f"the environment must be a distlqr/DiscreteLQR-v0, found {env}")
    return found


class DiscreteTask:
    """Test states, and the law of the optimal cost after each action in each."""

    def __init__(self, dynamics: DiscreteDynamics, states: int | ArrayLike) -> None:
        self.dynamics = dynamics
        problem = dynamics.problem
        count = len(dynamics.offsets)
        self.states = LinearTask(problem, states=states).states
        repeated = np.repeat(self.states, count, axis=0)
        controls = dynamics.controls(repeated, np.tile(np.arange(count), len(self.states)))
        self.pairs = LinearTask(
            problem, None, None, repeated, Conditions(offset=dynamics.loop.offset.tolist()), controls
        )

    def ask(self, critic: Predictor) -> Atoms:
        return critic.every_action(self.states.copy(), len(self.dynamics.offsets))

    def assess(self, atoms: Atoms, rewards: bool = False, check_sign: bool = True) -> DiscreteEvaluation:
        pairs = self.pairs
        found = assess(atoms, pairs.states, pairs.law, rewards, check_sign, actions=pairs.actions)
        return DiscreteEvaluation(**vars(found), optimal_share=self.optimal_share(atoms))

    def optimal_share(self, atoms: Atoms) -> float:
        """A tie is no choice."""
        means = atoms.mean.reshape(len(self.states), -1)
        best = self.dynamics.optimal_action
        return float(np.mean(means[:, best] < np.delete(means, best, axis=1).min(axis=1)))
