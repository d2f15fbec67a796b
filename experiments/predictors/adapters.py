"""Choose the adapter for whatever a user hands over as a critic."""

from pathlib import Path
from typing import Any

from .predictor import Function, Learner, Predictor
from .vec_wrappers import VecWrappers, is_model


def as_predictor(critic: Any, rewards: bool | None = None, env: Any = None) -> Predictor:
    """A function, a Stable-Baselines3 model or its file, or a fitted learner.

    `rewards` is a function's sign, as the others know theirs. `env` may hold the `VecNormalize` of the training.
    """
    if rewards not in (None, True, False):
        raise ValueError(f"rewards must be True or False, found {rewards!r:.60}")
    if isinstance(critic, Predictor):
        return critic
    if is_model(critic) or isinstance(critic, str | Path):
        from .agent_view import AgentView  # these load torch
        from .model_files import load_model

        return AgentView(critic if is_model(critic) else load_model(critic), env=env)
    if isinstance(critic, type):
        raise ValueError(f"the critic must be fitted, found the class {critic.__name__}")
    if callable(critic):
        return Function(critic, bool(rewards), VecWrappers(env))
    if hasattr(critic, "predict"):
        return Learner(critic)
    raise ValueError(
        "the critic must be a function, a Stable-Baselines3 model, or a fitted learner with predict; found "
        f"{critic!r:.60}"
    )
