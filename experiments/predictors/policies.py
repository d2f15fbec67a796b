"""Whatever a user hands over as a policy, as a function of the environment's own observations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gymnasium import spaces

from distlqr.agents.core.batches import Batch

from .vec_wrappers import VecWrappers, is_model

Policy = Callable[[Batch], Batch]


def loaded(policy: Any) -> Any:
    """The model, if `policy` is its file."""
    if not isinstance(policy, str | Path):
        return policy
    from .model_files import load_model  # loads torch

    return load_model(policy, needs_distribution=False)


def as_policy(policy: Any, env: Any = None) -> Policy:
    """A function of a batch, a Stable-Baselines3 model, which acts deterministically, or a model's `predict`."""
    model = getattr(policy, "__self__", policy)
    wrappers = VecWrappers(env, model)
    if is_model(model) and hasattr(model.policy, "lstm_actor"):
        raise ValueError("policy must depend on the present observation alone, found a recurrent model")
    if not is_model(model) and not callable(policy):
        raise ValueError(
            "policy must be a function from a batch of observations to a batch of actions, or a Stable-Baselines3 "
            f"model; found {type(policy).__name__}"
        )

    def act(observations: Batch) -> Batch:
        seen = wrappers.seen(observations)
        with evaluating(model):
            actions = policy.predict(seen, deterministic=True) if is_model(policy) else policy(seen)
        with_state = isinstance(actions, tuple) and len(actions) == 2 and actions[1] is None
        return actions[0] if with_state else actions

    return act


def policy_notes(policy: Any) -> list[str]:
    if is_model(policy) and hasattr(getattr(policy.policy, "actor", policy.policy), "action_dist"):
        return ["The model's policy is random. Its deterministic actions were used; give a function to sample them."]
    if is_model(policy) and hasattr(policy, "budget_policy"):
        return ["The model's own actions are risk-neutral. For a safer policy, give model.budget_policy(level)."]
    return []


def check_spaces(model: Any, observation_space: spaces.Space[Any], action_space: spaces.Space[Any]) -> None:
    """Refuse a Stable-Baselines3 model that was made for another environment. Images may be transposed."""

    def form(space: Any) -> Any:
        if isinstance(space, spaces.Dict):
            return {key: form(part) for key, part in space.items()}
        return sorted(space.shape) if isinstance(space, spaces.Box) else space

    if is_model(model) and (
        model.action_space != action_space or form(model.observation_space) != form(observation_space)
    ):
        raise ValueError(
            f"the model sees {model.observation_space} and acts in {model.action_space}, but env has "
            f"{observation_space} and {action_space}; give it the wrappers that the model was trained with"
        )


@contextmanager
def evaluating(model: Any) -> Iterator[None]:
    """No dropout and no update of BatchNorm's statistics, and afterwards every layer in the mode that it had."""
    training = [module for module in (model.policy.modules() if is_model(model) else ()) if module.training]
    for module in training:
        module.training = False
    try:
        yield
    finally:
        for module in training:
            module.training = True
