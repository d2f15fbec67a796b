"""Score anybody's critic against the exact law."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distlqr.agents.core.returns import same_discount
from distlqr.analytic import CostDistribution, Problem, Scores, as_problem, best_atoms, score, validation
from distlqr.analytic.atoms import looks_movable
from distlqr.analytic.validation import Array
from distlqr.experiments.predictors import Predictor, as_predictor, own_gamma, read_atoms, takes_arguments
from distlqr.experiments.settings import CVAR_LEVEL, Budget, Conditions
from distlqr.experiments.tasks import LinearTask, Task

_SIGNED_MEAN = 0.1


class SignWarning(UserWarning):
    """Predictions look like rewards where costs were expected, or the reverse."""


@dataclass(frozen=True, repr=False)
class Evaluation(Scores):
    """`Scores` for each test state, with what they were computed from.

    `values` are costs, whatever sign the critic used. `floor` holds the scores of the atoms of the same kind that
    are nearest to the truth in W1: moved if they are `movable`, and otherwise reweighted.
    """

    floor: Scores = field(kw_only=True)
    states: Array = field(kw_only=True)
    values: Array = field(kw_only=True)
    weights: Array = field(kw_only=True)
    law: CostDistribution = field(kw_only=True)
    movable: bool = field(default=True, kw_only=True)
    actions: Array | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return (
            f"<Evaluation on {len(self.states)} states: w1_rel {np.mean(self.w1_rel):.3g}, ks {np.mean(self.ks):.3g}>"
        )

    def arrays(self) -> dict[str, Any]:
        """The prediction as `distlqr score` reads it."""
        arrays: dict[str, Any] = {"states": self.states, "values": self.values, "weights": self.weights}
        if self.actions is not None:
            arrays["actions"] = self.actions
        if self.movable != looks_movable(self.values, self.weights):
            arrays["movable"] = self.movable
        return arrays

    def summary(self) -> dict[str, float]:
        """Means over the states. Signed errors can cancel, so their mean sizes are given too."""
        return {
            **self.means(),
            "mean_abs_error": float(np.abs(self.mean_error).mean()),
            "cvar_abs_error": float(np.abs(self.cvar_error).mean()),
            **{f"floor_{name}": self.floor.means()[name] for name in ("w1", "w1_rel", "ks")},
            "truth_error": self.law.error,
        }


def evaluate(
    predict: Any,
    problem: Problem | str | Path,
    K: ArrayLike | None = None,
    *,
    rewards: bool = False,
    states: int | ArrayLike = Budget.states,
    observation: str | None = None,
    actions: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    policy_noise: float = 0.0,
) -> Evaluation:
    """Score a critic of the policy `u = K x`, by default the optimal one.

    Parameters
    ----------
    predict
        Takes a float64 NumPy array of states `(S, n)`. Returns quantiles or samples `(S, M)`, or a tuple
        `(values, weights)` in which a support shared by all states may have shape `(M,)`. NumPy, torch and
        JAX arrays all work. So does a torch or SciPy distribution of batch shape `(S,)`, or a list of `S` of them.
        Or give a fitted learner, such as a `TDCritic`, or a Stable-Baselines3 model or its file.
    rewards
        True if the values are returns in the reward sign, and not costs.
    states
        The number of test states, drawn from `problem.initial` with a fixed seed; or the states themselves.
    observation
        For LQG, what the critic sees: `"augmented"` (the default) or `"estimate"`.
    actions
        A first action for each state, `(S, m)`. Then `predict(states, actions)` is scored on action values.
    offset, policy_noise
        The policy adds this constant, and Gaussian noise of this deviation, to `K x`.
    """
    constant = None if offset is None else validation.finite("offset", offset).tolist()
    task = LinearTask(
        as_problem(problem), K, observation, states, Conditions(policy_noise=policy_noise, offset=constant), actions
    )
    critic = critic_to_score(predict, rewards, task.gamma)
    return assess(critic(*task.queries), task.states, task.law, rewards, actions=task.actions)


def critic_to_score(predict: Any, rewards: bool, gamma: float, env: Any = None) -> Predictor:
    """With a warning if it has another discount than the task's."""
    critic = as_predictor(predict, bool(rewards), None if callable(predict) else env)
    if rewards and not critic.rewards:
        raise ValueError("rewards=True does not fit this critic, which gives costs; leave it out")
    own = own_gamma(predict) or critic.gamma
    if own is not None and not same_discount(own, gamma):
        warnings.warn(
            f"the critic's gamma is {own} but the problem's is {gamma}, so it is scored on another cost", stacklevel=3
        )
    return critic


def check_takes_queries(predict: Callable[..., Any], task: Task, name: str) -> None:
    """Refuse a function of states alone on a task that asks for action values."""
    if task.actions is not None and not takes_arguments(predict, len(task.queries)):
        raise ValueError(
            f"this task asks for action values, so {name} must take two arguments, as in predict(observations, actions)"
        )


def assess(
    prediction: Any,
    states: Array,
    law: CostDistribution,
    rewards: bool = False,
    check_sign: bool = True,
    movable: bool | None = None,
    actions: Array | None = None,
    most_atoms: int | None = None,
) -> Evaluation:
    """Score a prediction. `movable` is the kind of its atoms, if the critic has said."""
    atoms = read_atoms(prediction, len(states), rewards=rewards)
    validation.count("the number of atoms", atoms.values.shape[1], most=most_atoms)
    movable = atoms.movable if movable is None else movable
    if check_sign:
        warn_of_sign(atoms.mean, law.mean(), law.ppf(0.75) - law.ppf(0.25), rewards)
    scores = score(atoms.values, atoms.weights, law, level=CVAR_LEVEL)
    one_network = atoms[:, : atoms.levels]
    best = best_atoms(one_network.values, atoms.networks * one_network.weights, law, movable=movable)
    return Evaluation(
        **vars(scores),
        floor=score(*best, law, level=CVAR_LEVEL),
        states=states,
        values=atoms.values,
        weights=atoms.weights,
        law=law,
        movable=movable,
        actions=actions,
    )


def warn_of_sign(predicted: Array, true: Array, spreads: Array | float, rewards: bool) -> None:
    """Warn if most `predicted` mean costs have the other sign than the `true` ones.

    A true mean that is small beside its law's spread has no sign to speak of, and is left out.
    """
    signed = np.abs(true) > _SIGNED_MEAN * spreads
    if 2 * np.sum(signed & (predicted * np.sign(true) < 0)) > np.sum(signed):
        advice = "leave it out if they are costs" if rewards else "use it if they are returns in the reward sign"
        message = "the sign looks wrong: most predicted means have the other sign than the true ones"
        warnings.warn(f"{message}; see rewards=True (--rewards), and {advice}", SignWarning, 4)
