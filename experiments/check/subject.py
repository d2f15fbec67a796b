"""What is being checked: a critic and its policy, as functions of the environment's own observations."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from gymnasium import spaces

from distlqr.analytic import validation
from distlqr.experiments.evaluation.predictions import takes_arguments

from .returns.batches import Batch
from .statistics import Critic

Policy = Callable[[Batch], Batch]


@dataclass(frozen=True)
class Subject:
    """`rewards` is whether the report speaks of returns, and `notes` are for the report."""

    critic: Critic
    policy: Policy | None
    gamma: float
    rewards: bool
    notes: tuple[str, ...]


def read_subject(
    predict: Any, policy: Any, gamma: float | None, rewards: bool | None, normaliser: Any = None
) -> Subject:
    """`predict` is a function or a model. `normaliser` is the `VecNormalize` that the environment came in."""
    if rewards not in (None, True, False):
        raise ValueError(f"rewards must be True or False, found {rewards!r:.60}")
    if gamma is not None and (validation.finite("gamma", gamma).ndim or not 0 <= gamma <= 1):
        raise ValueError(f"gamma must be a number in [0, 1], found {gamma}")
    if _is_model(predict):
        return _from_model(predict, policy, gamma, rewards, normaliser)
    _check_signature(predict)
    if gamma is None:
        raise ValueError("gamma is needed: give the discount that the critic was trained with")
    unit = -1.0 if rewards else 1.0
    notes = []
    if normaliser is not None:
        unit *= float(normaliser.unnormalize_reward(1.0))
        notes.append(
            "predict was given observations as VecNormalize gives them, and its values were taken to be in the units "
            "of VecNormalize's rewards. The figures are in the environment's own units."
        )
    normalise = _normalising(normaliser)
    critic = Critic(lambda observations, actions: predict(normalise(observations), actions), unit)
    return Subject(critic, _policy(policy, normaliser), float(gamma), bool(rewards), (*notes, *_policy_notes(policy)))


def unwrap_vector(env: Any) -> tuple[Any, Any]:
    """The first environment inside a Stable-Baselines3 `VecEnv`, and its `VecNormalize`. Any other `env` stays."""
    vec_env = sys.modules.get("stable_baselines3.common.vec_env")
    if vec_env is None or not isinstance(env, vec_env.VecEnv):
        return env, None
    normaliser = vec_env.unwrap_vec_normalize(env)
    while isinstance(env, vec_env.VecNormalize | vec_env.VecMonitor | vec_env.VecCheckNan | vec_env.VecTransposeImage):
        env = env.venv
    if not isinstance(env, vec_env.DummyVecEnv):
        raise ValueError(
            f"env holds a {type(env).__name__}, which cannot be branched; give an id or a function that makes one "
            "environment with Gymnasium's wrappers, or a DummyVecEnv, with or without VecNormalize"
        )
    return env.envs[0], normaliser


def check_spaces(candidates: Iterable[Any], observation_space: Any, action_space: Any) -> None:
    """Refuse a model among `candidates` that was made for another environment. Images may be transposed."""

    def form(space: Any) -> Any:
        if isinstance(space, spaces.Dict):
            return {key: form(part) for key, part in space.items()}
        return sorted(space.shape) if isinstance(space, spaces.Box) else space

    for model in filter(_is_model, candidates):
        if model.action_space != action_space or form(model.observation_space) != form(observation_space):
            raise ValueError(
                f"the model sees {model.observation_space} and acts in {model.action_space}, but env has "
                f"{observation_space} and {action_space}; give it the wrappers that the model was trained with"
            )


def _from_model(model: Any, policy: Any, gamma: float | None, rewards: bool | None, normaliser: Any) -> Subject:
    from distlqr.experiments.control.agent_view import AgentView

    if not AgentView.has_distribution(model):
        raise ValueError(
            f"a {type(model).__name__} has no distribution to check; give one of our agents, sb3-contrib's QRDQN or "
            "TQC, or a function predict(observations, actions)"
        )
    if gamma is not None and abs(gamma - model.gamma) > 1e-7:
        raise ValueError(f"gamma is {gamma} but the model's is {model.gamma}; leave it out")
    view = AgentView(model, normaliser=normaliser)
    policy = model if policy is None else policy
    gives_returns = not hasattr(model, "cost_distribution")
    notes = tuple(f"{caveat[0].upper()}{caveat[1:]}." for caveat in view.caveats)
    return Subject(
        Critic(view.costs),
        _policy(policy, normaliser),
        float(model.gamma),
        gives_returns if rewards is None else rewards,
        (*notes, *_policy_notes(policy)),
    )


def _policy(policy: Any, normaliser: Any) -> Policy | None:
    if policy is None:
        return None
    if _is_model(policy):
        if hasattr(policy.policy, "lstm_actor"):
            raise ValueError("policy must depend on the present observation alone, found a recurrent model")
        normalise = _normalising(policy.get_vec_normalize_env() or normaliser)
        return lambda observations: policy.predict(normalise(observations), deterministic=True)[0]
    if not callable(policy):
        raise ValueError(
            "policy must be a function from a batch of observations to a batch of actions, or a Stable-Baselines3 "
            f"model; found {type(policy).__name__}"
        )
    normalise = _normalising(normaliser)
    return lambda observations: policy(normalise(observations))


def _policy_notes(policy: Any) -> list[str]:
    if _is_model(policy) and hasattr(getattr(policy.policy, "actor", policy.policy), "action_dist"):
        return ["The model's policy is random. Its deterministic actions were used; give a function to sample them."]
    return []


def _normalising(normaliser: Any) -> Callable[[Batch], Batch]:
    return (lambda observations: observations) if normaliser is None else normaliser.normalize_obs


def _is_model(candidate: Any) -> bool:
    """Stable-Baselines3 is slow to load, and whoever has a model has loaded it."""
    base_class = sys.modules.get("stable_baselines3.common.base_class")
    return base_class is not None and isinstance(candidate, base_class.BaseAlgorithm)


def _check_signature(predict: Any) -> None:
    if not callable(predict):
        raise ValueError(f"predict must be a function or a Stable-Baselines3 model, found {type(predict).__name__}")
    if not takes_arguments(predict, 2):
        raise ValueError("predict must take two arguments, as in predict(observations, actions)")
