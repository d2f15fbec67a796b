"""Keep the wrappers that remember from learning or recording anything while an environment is checked."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from typing import Any

import gymnasium
import numpy as np

_STATISTICS = {"obs_rms": "observations", "return_rms": "rewards"}
_FEWEST_SAMPLES = 10  # statistics of fewer have seen no more than a reset or two
_RECORDER_NAME = re.compile("Record(?!ConstructorArgs)|Monitor|Logg|Collector|Writer")
# What takes the place of a recorder that is known to change no step. Other wrappers may read the first two's info.
_STAND_INS: dict[str, Callable[[Any], Any]] = {
    "stable_baselines3.Monitor": lambda recorder: type(recorder)(recorder.env),
    "gymnasium.RecordEpisodeStatistics": lambda recorder: type(recorder)(recorder.env, 1, vars(recorder)["_stats_key"]),
    "gymnasium.RecordVideo": lambda recorder: recorder.env,
    "minari.DataCollector": lambda recorder: recorder.env,
}


def layers(env: Any) -> Iterator[Any]:
    """The wrappers from the outside in, and then the environment itself."""
    while isinstance(env, gymnasium.Wrapper):
        yield env
        env = env.env
    yield env


def without_recorders(env: Any, undo: ExitStack) -> Any:
    """`env` with its known recorders left out, until `undo` closes."""
    if not isinstance(env, gymnasium.Wrapper):
        return env
    undo.callback(setattr, env, "env", env.env)
    env.env = without_recorders(env.env, undo)
    stand_in = _STAND_INS.get(_name(env))
    return env if stand_in is None else stand_in(env)


def other_recorders(env: Any) -> list[str]:
    """The wrappers that seem to record, and that may do more than that."""
    unknown = [
        type(each) for each in layers(env) if isinstance(each, gymnasium.Wrapper) and _name(each) not in _STAND_INS
    ]
    return [kind.__name__ for kind in unknown if any(_RECORDER_NAME.search(base.__name__) for base in kind.__mro__)]


def statistics_of(training_env: Any) -> dict[str, Any]:
    """The running statistics of Gymnasium's normalising wrappers, in the `VecEnv` that a model was trained on."""
    if not hasattr(training_env, "has_attr") or getattr(training_env.unwrapped, "closed", False):
        return {}
    return {name: training_env.get_attr(name, 0)[0] for name in _STATISTICS if training_env.has_attr(name)}


def freeze_statistics(env: Any, trained: Mapping[str, Any], undo: ExitStack) -> None:
    """Until `undo` closes. A normaliser that is still blank gets the `trained` statistics."""
    refuse_lack(env, trained, "obs_rms")
    for layer in layers(env):
        if not getattr(layer, "update_running_mean", False):
            continue
        undo.callback(vars(layer).update, dict(vars(layer)))
        layer.update_running_mean = False
        for name in _STATISTICS.keys() & vars(layer):
            if name not in trained:
                _refuse_blank(layer, name)
            elif _is_blank(getattr(layer, name)):
                setattr(layer, name, trained[name])


def refuse_lack(env: Any, trained: Mapping[str, Any], name: str) -> None:
    if name in trained and not any(hasattr(layer, name) for layer in layers(env)):
        raise ValueError(f"the model was trained on normalised {_STATISTICS[name]}, and env lacks the wrapper for that")


def refuse_blank_vector(normaliser: Any) -> None:
    """`normaliser` is a `VecNormalize`."""
    for name, used in (("obs_rms", normaliser.norm_obs), ("ret_rms", normaliser.norm_reward)):
        if used:
            _refuse_blank(normaliser, name)


def _refuse_blank(normaliser: Any, name: str) -> None:
    if _is_blank(getattr(normaliser, name)):
        raise ValueError(
            f"env's {type(normaliser).__name__} has no statistics yet, so the critic would not see what it was trained "
            f"on; give the environment of the training, copy that one's {name}, or leave this normalisation out"
        )


def _is_blank(statistics: Any) -> bool:
    if isinstance(statistics, dict):
        return all(map(_is_blank, statistics.values()))
    untouched = not np.any(statistics.mean) and np.all(statistics.var == 1)
    return bool(untouched or 1 <= getattr(statistics, "count", 0) < _FEWEST_SAMPLES)


def _name(layer: Any) -> str:
    return f"{type(layer).__module__.partition('.')[0]}.{type(layer).__name__}"
