"""`probe`: ask a function, a model or a learner for its prediction, and grade it."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from distlqr.analytic import validation
from distlqr.analytic.validation import Array
from distlqr.envs.probe import STATES, ProbeEnv
from distlqr.experiments.evaluation.predictions import action_atoms, atoms, takes_arguments

from .data import TRANSITIONS, ProbeTask
from .faults import NAMES
from .prediction import Prediction
from .report import ProbeReport

HEAD_UPDATES = 2000
_POOLED_ATOMS = 4096  # a critic that samples is asked again until it has given this many,
_MOST_CALLS = 512  # or has been asked this often

Atoms = tuple[Array, Array]


def probe(
    critic: Any,
    env: Any = None,
    *,
    rewards: bool | None = None,
    allow: Iterable[str] | str = (),
    seed: int | None = None,
) -> ProbeReport:
    """Name the fault, if there is one, in a critic that was trained on `distlqr/Probe-v0` with `gamma=0.9`.

    Parameters
    ----------
    critic
        One of three things. A function `predict(observations)`, which returns quantiles or samples `(S, 2, M)`, or
        `(values, weights)` in which a shared support may have shape `(M,)`; with `continuous=True` it is
        `predict(observations, actions)`, and returns any prediction for those rows. A trained model: one of our
        agents, or sb3-contrib's QRDQN or TQC. Or a learner as `exam` takes it, which is then trained here.
    env
        The environment of the training: single or vector, wrapped or not. Predictions are in its units, with its
        `reward_scale`. A model's own is used by default, and a learner gets the plain probe.
    rewards
        True if the function gives returns, and not costs. A model or a learner knows its own sign.
    allow
        Findings that are your own choice, and do not fail the probe.
    seed
        For a learner and its data; by default 0.
    """
    allowed = checked_allow(allow)
    if isinstance(critic, type | str):
        probe_env = ProbeEnv() if env is None else _probe_env(env)
        found, gives_returns = _from_learner(critic, probe_env, 0 if seed is None else seed)
    elif seed is not None:
        raise ValueError("seed is for a learner that the probe trains; leave it out for a trained critic")
    elif hasattr(critic, "get_env") and hasattr(critic, "policy"):
        probe_env = _models_env(critic, env)
        found, gives_returns = _from_model(critic, probe_env)
    elif callable(critic):
        probe_env = _probe_env(env)
        found = _from_function(critic, probe_env)
        gives_returns = bool(rewards)
    else:
        raise ValueError(
            "critic must be a function of the observations, a Stable-Baselines3 model, or a class with fit and "
            f"predict; found {critic!r:.60}"
        )
    if rewards is not None and rewards != gives_returns:
        given = "returns" if gives_returns else "costs"
        raise ValueError(f"rewards={rewards} does not fit this critic, which gives {given}; leave it out")
    return graded(found, probe_env, gives_returns, allowed)


def checked_allow(allow: Iterable[str] | str) -> tuple[str, ...]:
    names = allow if isinstance(allow, Iterable) and not isinstance(allow, str) else [allow]
    return tuple(validation.choice("finding to allow", name, NAMES) for name in names)


def graded(found: Atoms, env: ProbeEnv, rewards: bool, allowed: tuple[str, ...]) -> ProbeReport:
    """The report on values and weights that have a row for each action of each state in turn."""
    values, weights = (array.reshape(len(STATES), -1, array.shape[-1]) for array in found)
    returns = np.clip((values if rewards else -values) / env.reward_scale, -1e30, 1e30)
    return ProbeReport(Prediction(returns, weights), env, rewards, allowed)


def _from_function(predict: Callable[..., Any], env: ProbeEnv) -> Atoms:
    if env.continuous:
        arguments = list(ProbeTask(env).queries)
        _check_takes(predict, 2, "with continuous=True the function must be predict(observations, actions)")
    else:
        arguments = [np.eye(len(STATES))]
        _check_takes(predict, 1, "with discrete actions the function must be predict(observations)")

    def ask() -> Atoms:
        prediction = predict(*(argument.astype(np.float32) for argument in arguments))
        if env.continuous:
            return atoms(prediction, len(arguments[0]))[:2]
        return action_atoms(prediction, len(STATES), 2)[:2]

    return _pooled(ask)


def _from_model(model: Any, env: ProbeEnv) -> tuple[Atoms, bool]:
    """The model's atoms in its own sign, and whether they are returns."""
    from distlqr.experiments.control.agent_view import AgentView  # loads torch

    view = AgentView(model)
    if not view.distributional:
        raise ValueError(
            f"{type(model).__name__} learns no distribution that the probe can read; give a function that returns it"
        )
    gives_returns = not hasattr(model, "cost_distribution")

    def ask() -> Atoms:
        prediction = view.costs(np.eye(len(STATES), dtype=np.float32))
        costs, weights, _ = (
            action_atoms(prediction, len(STATES), 2) if view.discrete else atoms(prediction, len(STATES))
        )
        return -costs if gives_returns else costs, weights

    return _pooled(ask), gives_returns


def _from_learner(learner: type | str, env: ProbeEnv, seed: int) -> tuple[Atoms, bool]:
    """Train a learner on random steps. Return its atoms in its own sign, and whether they are returns."""
    from distlqr.experiments.critics.spec import CriticSpec  # loads torch
    from distlqr.experiments.critics.trial import blaming
    from distlqr.experiments.threads import one_thread

    spec = CriticSpec.of(learner, {"updates": HEAD_UPDATES})
    if not (spec.is_users or spec.is_head()):
        raise ValueError(f"the {learner} critic is for linear plants; the probe needs a head, or a class of your own")
    transitions = ProbeTask(env).transitions(TRANSITIONS, seed)
    critic = spec.build(env.gamma, seed)
    _check_takes(critic.predict, 2, f"the predict of {spec.name!r} must be predict(observations, actions)")
    with one_thread(), blaming(spec):
        critic.fit(transitions)

    def ask() -> Atoms:
        observations, actions = ProbeTask(env).queries
        with one_thread(), blaming(spec):
            prediction = critic.predict(observations, actions)
        return atoms(prediction, len(observations))[:2]

    return _pooled(ask), bool(getattr(critic, "rewards", False))


def _pooled(ask: Callable[[], Atoms]) -> Atoms:
    """A critic's answer. If it differs from call to call, as IQN's samples do, many answers together."""
    answers = [ask(), ask()]
    if all(np.array_equal(first, second) for first, second in zip(*answers, strict=True)):
        return answers[0]
    calls = min(_POOLED_ATOMS // answers[0][0].shape[1], _MOST_CALLS)
    answers += [ask() for _ in range(calls - 2)]
    values, weights = (np.hstack(arrays) for arrays in zip(*answers, strict=True))
    return values, weights / len(answers)


def _check_takes(predict: Callable[..., Any], arguments: int, need: str) -> None:
    if not takes_arguments(predict, arguments):
        raise ValueError(f"{need}, found the arguments {inspect.signature(predict)}")


def _probe_env(env: Any) -> ProbeEnv:
    """A probe with the settings of `env`, which may be wrapped, or a vector of any library's."""
    settings = [_attribute(env, name) for name in ("continuous", "reward_scale", "cut_chances")]
    if any(setting is None for setting in settings):
        raise ValueError(f"env must be the distlqr/Probe-v0 that the critic was trained on, found {env!r:.80}")
    return ProbeEnv(*settings[:2])


def _attribute(env: Any, name: str) -> Any:
    """An attribute of the innermost environment, or None. A wrapper may have another of the same name."""
    inner = getattr(env, "unwrapped", env)
    if hasattr(inner, "envs"):
        return _attribute(inner.envs[0], name)
    if hasattr(inner, "has_attr") and not inner.has_attr(name):  # Stable-Baselines3's
        return None
    read = getattr(inner, "get_attr", None) or getattr(inner, "get_env_attr", None)  # the second is Tianshou's
    return read(name)[0] if read else getattr(inner, name, None)


def _models_env(model: Any, env: Any) -> ProbeEnv:
    own = model.get_env()
    found = _probe_env(own if env is None else env)
    if (model.observation_space.shape, model.action_space.shape) != ((len(STATES),), found.action_space.shape):
        raise ValueError(
            f"the model must have the spaces of env, {found.observation_space} and {found.action_space}; "
            f"found {model.observation_space} and {model.action_space}"
        )
    if own is not None and (scale := _attribute(own, "reward_scale")) not in (None, found.reward_scale):
        raise ValueError(f"env has reward_scale={found.reward_scale:g}, but the model was trained with {scale:g}")
    return found
