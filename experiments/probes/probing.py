"""`probe`: ask a function, a model or a learner for its prediction, and grade it."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from distlqr.analytic import validation
from distlqr.analytic.atoms import Atoms
from distlqr.envs.probe import ProbeEnv, make_probe
from distlqr.experiments.evaluation import check_takes_queries
from distlqr.experiments.predictors import Learner, Predictor, as_predictor

from .circumstances import Circumstances, Normaliser
from .data import TRANSITIONS, ProbeTask
from .faults import NAMES
from .prediction import Prediction
from .report import ProbeReport

HEAD_UPDATES = 2000, 3000  # by version
_POOLED_ATOMS = 4096  # a critic that samples is asked again until it has given this many,
_MOST_CALLS = 512  # or has been asked this often


def probe(
    critic: Any,
    env: Any = None,
    *,
    rewards: bool | None = None,
    allow: Iterable[str] | str = (),
    seed: int | None = None,
) -> ProbeReport:
    """Name the fault, if there is one, in a critic that was trained on `distlqr/Probe-v1` or `-v0` with `gamma=0.9`.

    Parameters
    ----------
    critic
        One of three things. A function `predict(observations)`, which returns quantiles or samples `(S, 2, M)`, or
        `(values, weights)` in which a shared support may have shape `(M,)`; with `continuous=True` it is
        `predict(observations, actions)`, and returns any prediction for those rows. A trained critic: a `TDCritic`,
        one of our agents, sb3-contrib's QRDQN or TQC, or a model's file. Or a learner's class or name, as `exam`
        takes it, which is then trained here.
    env
        The environment of the training: single or vector, wrapped or not. Predictions are in its units, with its
        `reward_scale`. A model's own is used by default, and a learner gets the plain version 0.
    rewards
        True if the function gives returns, and not costs. A model or a learner knows its own sign.
    allow
        Findings that are your own choice, and do not fail the probe.
    seed
        For a learner and its data; by default 0.
    """
    allowed = checked_allow(allow)
    is_trained_here = isinstance(critic, type | str) and not str(critic).endswith(".zip")
    if is_trained_here:
        probe_env = ProbeEnv() if env is None else _probe_env(env)
        predictor: Predictor = _trained(critic, probe_env, 0 if seed is None else seed)
    elif seed is not None:
        raise ValueError("seed is for a learner that the probe trains; leave it out for a trained critic")
    else:
        predictor = as_predictor(critic, rewards, None if callable(critic) else env)
        probe_env = _env_of(predictor, env)
    if not predictor.distributional:
        name = type(predictor.policy).__name__
        raise ValueError(f"{name} learns no distribution that the probe can read; give a function that returns it")
    if rewards is not None and rewards != predictor.rewards:
        given = "returns" if predictor.rewards else "costs"
        raise ValueError(f"rewards={rewards} does not fit this critic, which gives {given}; leave it out")
    weights = Normaliser()
    predictor = copy.copy(predictor)
    predictor.prepare = weights
    found = _pooled(predictor, probe_env)
    repeats_its_seed = not is_trained_here and any(
        _attribute(each, "repeats_its_seed") for each in (env, predictor.env)
    )
    return graded(found, probe_env, predictor.rewards, allowed, Circumstances(weights.worst_sum, repeats_its_seed))


def checked_allow(allow: Iterable[str] | str) -> tuple[str, ...]:
    names = allow if isinstance(allow, Iterable) and not isinstance(allow, str) else [allow]
    return tuple(validation.choice("finding to allow", name, NAMES) for name in names)


def graded(found: Atoms, env: ProbeEnv, rewards: bool, allowed: tuple[str, ...], seen: Circumstances) -> ProbeReport:
    """The report on laws that have a row for each action of each state in turn."""
    shape = len(env.states), -1, found.values.shape[-1]
    returns = np.clip(-found.values / env.reward_scale, -1e30, 1e30)
    prediction = Prediction(returns.reshape(shape), found.weights.reshape(shape), networks=found.networks)
    return ProbeReport(prediction, env, rewards, allowed, seen)


def _trained(learner: type | str, env: ProbeEnv, seed: int) -> Learner:
    """A learner after a fit to random steps."""
    from distlqr.experiments.critics.spec import CriticSpec  # loads torch
    from distlqr.experiments.critics.trial import blaming
    from distlqr.experiments.threads import one_thread

    spec = CriticSpec.of(learner, {"updates": HEAD_UPDATES[env.probe_version]})
    if not (spec.is_users or spec.is_head()):
        raise ValueError(f"the {learner} critic is for one family of tasks; give a head, or a class of your own")
    task = ProbeTask(env)
    critic = spec.build(env.gamma, seed)
    check_takes_queries(critic.predict, task, f"the predict of {spec.name!r}")
    with one_thread(), blaming(spec):
        critic.fit(task.transitions(TRANSITIONS[env.probe_version], seed))
    return Learner(critic, blaming(spec)(critic.predict))


def _pooled(critic: Predictor, env: ProbeEnv) -> Atoms:
    """A critic's answer. If it differs from call to call, as IQN's samples do, many answers together."""
    dtype = float if isinstance(critic, Learner) else np.float32  # as each met them in training

    def ask() -> Atoms:
        observations = np.eye(len(env.states), dtype=dtype)
        if not env.continuous:
            return critic.every_action(observations, 2)
        if critic.policy is not None:
            return critic(observations)
        return critic(*(query.astype(dtype) for query in ProbeTask(env).queries))

    first = ask()
    second = ask()
    if np.array_equal(first.values, second.values) and np.array_equal(first.weights, second.weights):
        return first
    calls = min(_POOLED_ATOMS // first.values.shape[1], _MOST_CALLS)
    answers = [first, second, *(ask() for _ in range(calls - 2))]
    return Atoms.mixture([1] * len(answers), answers)


def _probe_env(env: Any) -> ProbeEnv:
    """A probe with the settings of `env`, which may be wrapped, or a vector of any library's."""
    settings = [_attribute(env, name) for name in ("probe_version", "continuous", "reward_scale")]
    if any(setting is None for setting in settings):
        raise ValueError(
            f"env must be the distlqr/Probe-v0 or Probe-v1 that the critic was trained on, found {env!r:.80}"
        )
    return make_probe(*settings)


def _attribute(env: Any, name: str) -> Any:
    """An attribute of the innermost environment, or None. A wrapper may have another of the same name."""
    inner = getattr(env, "unwrapped", env)
    if hasattr(inner, "envs"):
        return _attribute(inner.envs[0], name)
    if hasattr(inner, "has_attr") and not inner.has_attr(name):  # Stable-Baselines3's
        return None
    read = getattr(inner, "get_attr", None) or getattr(inner, "get_env_attr", None)  # the second is Tianshou's
    return read(name)[0] if read else getattr(inner, name, None)


def _env_of(critic: Predictor, env: Any) -> ProbeEnv:
    """The probe that `critic` was trained on. A fitted learner's is by default the plain one."""
    own = critic.env
    model = critic.policy
    found = ProbeEnv() if env is None and isinstance(critic, Learner) else _probe_env(own if env is None else env)
    shapes = found.observation_space.shape, found.action_space.shape
    if model is not None and (model.observation_space.shape, model.action_space.shape) != shapes:
        raise ValueError(
            f"the model must have the spaces of env, {found.observation_space} and {found.action_space}; "
            f"found {model.observation_space} and {model.action_space}"
        )
    if own is not None and (scale := _attribute(own, "reward_scale")) not in (None, found.reward_scale):
        raise ValueError(f"env has reward_scale={found.reward_scale:g}, but the model was trained with {scale:g}")
    return found
