"""Score an agent against the truth while it learns."""

from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from distlqr.agents.core.returns import same_discount
from distlqr.analytic import Problem, as_problem, validation
from distlqr.analytic.files import problem_table
from distlqr.experiments.evaluation import DiscreteTask, Evaluation, discrete_dynamics
from distlqr.experiments.output.figures import comparisons, optional
from distlqr.experiments.predictors.agent_view import AgentView
from distlqr.experiments.settings import CVAR_LEVEL, Budget
from distlqr.experiments.tasks import LinearTask

from .agent_scores import AgentScorer, RolloutBudget
from .discrete_scores import DiscreteScorer
from .scoring import ScoringCallback
from .transition_check import TransitionCheck


class ExactScoreCallback(ScoringCallback):
    """Logs excess cost, the gain's error, and the critic's distances and plots, under `exact/`.

    A linear actor is scored against its own closed form, and any other against its own rollouts. A DQN is scored
    against the optimal action values. Every step that the model takes is checked against the plant, and a wrapper that
    cannot be undone raises `ValueError`. So do a recurrent model and a `gamma` that is not the problem's. An
    environment that is not ours is held to the problem's stage cost and, statistically, to its dynamics and noise.

    - The closed form ignores clipping, so where that is frequent `clipped_excess_cost` gives the real figure.
    - A linear actor on normalised observations counts as nonlinear. The rollouts' errors are in `excess_cost_error` (a
      standard error), `truth_w1_rel_error` and `truth_error` (the CDF's, at 99%).
    - A DQN also gets `optimal_share`, and its `excess_cost` is the greedy policy's, from the wrong actions in 256
      episodes. Stock DQN's critic gets only `value_error` and `mean_error`.
    - A `caveat` marks a critic that does not estimate the plain return: SAC's and TQC's entropy bonus, TQC's dropped
      quantiles, TD3's target noise, PPO's action noise, targets of several steps, or clipping by `VecNormalize` within
      the last 5,000 steps.

    Parameters
    ----------
    problem
        The environment's problem. Its `gamma` must be the model's.
    every
        Steps between scorings. The end of training is scored too.
    states
        The number of test states. A nonlinear actor's critic is scored on the first 32.
    rollouts
        For a nonlinear actor, the rollouts from each of them; four times as many episodes measure its cost.
    reward_scale
        What a wrapper of yours multiplied the rewards by. `VecNormalize` is undone without it.
    tol
        The CDF error allowed in a linear actor's true laws, if the noise is not Gaussian. Scorings before the last
        then allow at least 0.03, and use the first 32 test states.
    last_pictures_only
        Draw TensorBoard's pictures only at the end of training. They take longer than the scores.

    Attributes
    ----------
    history
        One dict of figures for each scoring.
    evaluation
        The latest `Evaluation` of a distributional critic.
    seconds
        The time that the scorings have taken, pictures included.
    """

    def __init__(
        self,
        problem: Problem | str | Path,
        every: int = 5000,
        *,
        states: int = Budget.states,
        rollouts: int = RolloutBudget.rollouts,
        reward_scale: float = 1.0,
        tol: float = RolloutBudget.tol,
        last_pictures_only: bool = False,
    ) -> None:
        super().__init__(every)
        self.problem = as_problem(problem)
        self.problem.check_endless("ExactScoreCallback")
        if validation.finite("reward_scale", reward_scale).ndim or reward_scale <= 0:
            raise ValueError(f"reward_scale must be a positive number, found {reward_scale}")
        self._states = validation.count("states", states, 1)
        self._reward_scale = reward_scale
        self._budget = RolloutBudget(
            4 * validation.count("rollouts", rollouts, 4), rollouts=rollouts, tol=validation.fraction("tol", tol)
        )
        self._last_pictures_only = last_pictures_only
        self.evaluation: Evaluation | None = None

    def _init_callback(self) -> None:
        super()._init_callback()
        self._view = AgentView(self.model, self._reward_scale)
        self._view.check_supported()
        theirs = getattr(self.model, "gamma", np.nan)
        if not same_discount(theirs, self.problem.gamma):
            raise ValueError(
                f"the model's gamma is {theirs} but the problem's is {self.problem.gamma}; they must be equal"
            )
        seen = self._env("observation_mode", None)
        if seen == "output":
            raise ValueError(
                'an agent that sees the raw output cannot be scored: make the environment with observation="estimate"'
            )
        self._task = LinearTask(self._shared_problem(), None, seen, self._states)
        self._scorer = self._new_scorer()
        self._check = TransitionCheck(self.model, self._task, self._reward_scale)

    def _new_scorer(self) -> AgentScorer | DiscreteScorer:
        if not self._view.discrete:
            return AgentScorer(self._task, self._checked_box().high, self._budget)
        dynamics = discrete_dynamics(self.training_env)
        if dynamics.problem.gamma != self.problem.gamma:
            raise ValueError(
                f"the environment's actions are built for gamma {dynamics.problem.gamma}, not {self.problem.gamma}"
            )
        observations, actions = dynamics.spaces()
        if self.model.observation_space.shape != observations.shape or self.model.action_space != actions:
            raise ValueError(f"the model must see {self._task.dim} numbers and choose from {actions}")
        return DiscreteScorer(DiscreteTask(dynamics, self._task.states))

    def _shared_problem(self) -> Problem:
        """The problem with the environment's observer. Apart from that, the two must be the same plant."""
        problem = self.problem
        if problem.C is not None:
            problem = problem.replace(L=self._env("L", problem.L))
        ours = problem_table(problem)
        theirs = problem_table(self._env("problem", problem))
        for key in ours | theirs:
            if key not in ("gamma", "initial", "L") and theirs.get(key) != ours.get(key):
                raise ValueError(f"the callback's problem and the environment's differ in {key}")
        return problem

    def _checked_box(self) -> Box:
        box = self.model.action_space
        seen = self._task.dim
        actions = self.problem.action_dim
        if self.model.observation_space.shape != (seen,) or not isinstance(box, Box) or box.shape != (actions,):
            raise ValueError(f"the model must see {seen} numbers and give {actions} actions")
        if not np.allclose(box.high, self._env("action_limit", box.high)):
            raise ValueError("a wrapper rescales the actions, so the model's are not the plant's; remove it")
        return box

    def _env(self, name: str, default: Any) -> Any:
        return self.training_env.get_attr(name, [0])[0] if self.training_env.has_attr(name) else default

    def _on_step(self) -> bool:
        self._check.step(self.locals)
        return super()._on_step()

    def _figures(self, last: bool) -> dict[str, Any]:
        level = getattr(self.model, "risk_level", 0) or CVAR_LEVEL
        figures, self.evaluation = self._scorer.score(self._view, level, last)
        notes = self._caveats(figures)
        if self.evaluation and self._shows_pictures() and (last or not self._last_pictures_only):
            with optional():
                self._log_pictures("learned_vs_exact", comparisons({type(self.model).__name__: self.evaluation}))
        return {**figures, "cvar_level": level, **({"caveat": "; ".join(notes)} if notes else {})}

    def _caveats(self, figures: dict[str, Any]) -> list[str]:
        view = self._view
        task = self._task
        applies = {
            "the actor is clipped often, and the closed form ignores that": "clipped_excess_cost" in figures,
            "the true cost has no spread in some test states, so read w1 and not w1_rel": (
                figures.get("w1_rel") == np.inf
            ),
            "the noise has a mean, so the optimal policy adds a constant to K x, which a linear actor cannot. Without "
            "it the best gain is not the K of gain_error": (
                view.gain is not None and not task.loop.noise.moments().centred()
            ),
            "the estimate's error persists from step to step, so short TD targets miss part of the spread": (
                view.distributional and task.observation == "estimate"
            ),
        }
        notes = [*view.caveats, *(note for note, holds in applies.items() if holds), *self._check.caveats()]
        return [*notes, wide] if (wide := self._env("box_warning", None)) else notes
