"""What is being checked: a critic and its policy, as functions of the environment's own observations."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distlqr.agents.core.batches import Batch
from distlqr.agents.core.episodes import Episodes
from distlqr.agents.core.logs import read_episodes
from distlqr.agents.core.returns import same_discount
from distlqr.analytic import validation
from distlqr.experiments.predictors import Policy, Predictor, as_policy, as_predictor, loaded, policy_notes
from distlqr.experiments.settings import CVAR_LEVEL


@dataclass(frozen=True)
class Subject:
    """`rewards` is whether the report speaks of returns, and `notes` are for the report. `actor` is as it was given."""

    critic: Predictor
    policy: Policy | None
    gamma: float
    rewards: bool
    notes: tuple[str, ...]
    actor: Any = None
    level: float = CVAR_LEVEL

    def read(self, logs: Any) -> Episodes:
        """The episodes in `logs`. A table's rows get the shape and type that a model expects."""
        episodes = read_episodes(logs, self.critic.takes_actions)
        model = self.critic.policy
        if model is None:
            return episodes
        fields = dict.fromkeys(("observations", "final_observations"), model.observation_space)
        fields |= dict.fromkeys(("actions", "final_actions"), model.action_space)
        return replace(episodes, **{name: _like(space, getattr(episodes, name)) for name, space in fields.items()})


def _like(space: Any, rows: Batch) -> Batch:
    if (
        not isinstance(rows, np.ndarray)
        or rows.ndim > 2
        or space.shape is None
        or rows[0].size != math.prod(space.shape)
    ):
        return rows
    fits = np.issubdtype(space.dtype, np.floating) or (rows == rows.astype(space.dtype)).all()
    return rows.reshape(-1, *space.shape).astype(space.dtype) if fits and len(space.shape) < 3 else rows


def read_subject(
    predict: Any, policy: Any, gamma: float | None, rewards: bool | None, env: Any = None, level: float = CVAR_LEVEL
) -> Subject:
    """If `env` is a `VecEnv`, the critic and the policy see observations through its wrappers."""
    critic = as_predictor(predict, rewards, env)
    if not critic.distributional:
        raise ValueError(
            f"a {type(critic.policy).__name__} has no distribution to check; give one of our agents, sb3-contrib's "
            "QRDQN or TQC, or a function predict(observations, actions). fit_critic fits one to any policy, and "
            "estimate_return gives a policy's risk without one"
        )
    gamma = None if gamma is None else validation.fraction("gamma", gamma, zero=True, one=True)
    if gamma is not None and critic.gamma is not None and not same_discount(gamma, critic.gamma):
        raise ValueError(f"gamma is {gamma} but the model's is {critic.gamma}; leave it out")
    discount = gamma if critic.gamma is None else critic.gamma
    if discount is None:
        raise ValueError("gamma is needed: give the discount that the critic was trained with")
    actor = critic.policy if policy is None else loaded(policy)
    return Subject(
        critic,
        None if actor is None else as_policy(actor, env),
        float(discount),
        critic.rewards if rewards is None else rewards,
        (*(f"{caveat[0].upper()}{caveat[1:]}." for caveat in critic.caveats), *policy_notes(actor)),
        actor,
        validation.fraction("level", level),
    )
