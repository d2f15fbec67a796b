"""The paper's theorems as yardsticks for a critic's scores. Figures are means over the test states."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from distlqr.analytic import (
    Bound,
    ks_distance,
    sampling_bound,
    score,
    sensitivity_bound,
    truncation_bound,
    variance_bound,
)
from distlqr.analytic.bounds import least_steps
from distlqr.envs import sample_costs
from distlqr.experiments.tasks import LinearTask

from .plugin import PluginCritic, free_loop
from .trial import Trial

DELTA = 0.05
_TOL = 4e-3  # of the laws behind f_max and the true distances, when they come from draws


class Yardsticks:
    """Each method returns a table for `results.json`, which has `violated` and `weighted_norm` at least."""

    def __init__(self, task: LinearTask, transitions: int) -> None:
        self._task = task
        self._loop = task.loop
        self._states = task.states
        self._steps = transitions // len(task.states)
        self._tol = _TOL if task.law.error > 1e-6 else None
        self._truncation = lru_cache(lambda terms: truncation_bound(self._loop, self._states, terms, tol=self._tol))
        self._model_free = lru_cache(self._theorem5)

    def of(self, trial: Trial) -> dict[str, dict[str, Any]]:
        if reason := self._outside_the_theorems():
            return dict.fromkeys(("theorem2", "theorem4", "theorem5"), _entry(Bound(np.inf, violated=(reason,))))
        entries = {
            "theorem2": self._theorem2(trial),
            "theorem4": self._theorem4(trial.row["ks"]),
            "theorem5": self._model_free(trial.row["seed"]),
        }
        if isinstance(trial.critic, PluginCritic) and trial.critic.is_linear and not self._task.conditions.warp:
            entries["theorem3"] = self._theorem3(trial.critic)
        return entries

    def _outside_the_theorems(self) -> str | None:
        if self._task.observation == "estimate":
            return "the theorems are for a known first state, not an estimate"
        if self._task.actions is not None:
            return "the theorems are for the cost of a state, not of a state and an action"
        return None if self._loop.is_linear else self._second_moment_bound.violated[-1]

    @cached_property
    def _second_moment_bound(self) -> Bound:
        return variance_bound(self._loop, self._states)

    def _theorem2(self, trial: Trial) -> dict[str, Any]:
        bound = self._second_moment_bound
        evaluation = trial.evaluation
        second = (evaluation.weights * evaluation.values**2).sum(axis=1)
        respected = None if bound.violated else bool((second <= bound.value).all())
        return _entry(
            bound, second_moment=second.mean(), respected=respected, states_over=int((second > bound.value).sum())
        )

    def _theorem3(self, critic: PluginCritic) -> dict[str, Any]:
        """The theorem covers the error in the dynamics alone, so the true cost and noise are kept."""
        loop = self._loop
        fitted = free_loop(critic.loop.A, loop.Q, loop.gamma, loop.noise)
        bound = sensitivity_bound(loop, fitted, self._states, tol=self._tol)
        return _entry(bound, dynamics_error=np.linalg.norm(fitted.A - loop.A, 2))

    def _theorem4(self, ks: float) -> dict[str, Any]:
        """The fewest terms that Theorem 4 guarantees to be as good as the critic, and how good they really are."""
        if (bound := self._truncation(2 * self._loop.dim)).violated:
            return _entry(bound)
        terms, bound = least_steps(self._truncation, lambda each: np.mean(each.value), ks, self._loop)
        truncated = self._loop.cost(self._states, terms=terms, tol=self._tol)
        error = truncated.error + self._task.law.error
        return _entry(bound, terms=terms, true_ks=np.mean(ks_distance(truncated, self._task.law)), true_ks_error=error)

    def _theorem5(self, seed: int) -> dict[str, Any]:
        """Algorithm 1 on each state's share of the transitions, split so as to make the bound least."""
        if self._steps < 2:
            return _entry(Bound(np.inf, violated=("there are fewer than two transitions for each test state",)))
        loop = self._loop
        steps = self._steps

        def bound_at(horizon: int) -> Bound:
            return sampling_bound(loop, self._states, horizon, steps // (horizon + 1), DELTA, tol=self._tol)

        horizon = min(self._task.episode_steps, steps - 1)
        bound = bound_at(horizon)
        if not bound.violated:
            # The truncation part falls like gamma^T, so one evaluation predicts the whole trade-off.
            each = np.arange(min(loop.dim + 1, steps - 1), min(steps, 10 * self._task.episode_steps))
            sampling = bound.constants["sampling"] * np.sqrt((steps // (horizon + 1)) / (steps // (each + 1)))
            best = int(
                each[np.argmin(sampling + np.mean(bound.constants["truncation"]) * loop.gamma ** (each - horizon))]
            )
            horizon = best
            bound = bound_at(best)
        trajectories = steps // (horizon + 1)
        env = self._task.environment(trajectories)
        costs = sample_costs(
            env, self._task.gain, self._states, gamma=loop.gamma, horizon=horizon, trajectories=trajectories, seed=seed
        )
        errors = score(costs, None, self._task.law).means()
        found = {"horizon": horizon, "trajectories": trajectories, "ks": errors["ks"], "w1_rel": errors["w1_rel"]}
        return _entry(bound, delta=DELTA, **found)


def _entry(bound: Bound, **figures: Any) -> dict[str, Any]:
    return {
        "bound": np.mean(bound.value),
        "violated": list(bound.violated),
        "weighted_norm": bound.weighted_norm,
        **figures,
    }
