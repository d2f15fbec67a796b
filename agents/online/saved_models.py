"""Bring a saved model of an earlier format up to date.

Format 1 kept two learned numbers beside the weights: the unit of `VecNormalize`'s rewards, and the least cost. It also
saved the action noise and the kind of replay buffer, which follow from other settings. Format 2 does neither.
Format 3 adds the tensors of a `SplitActorCritic`'s report, where it has one.
Format 4 holds the state of SOAP for an actor-critic's head, in place of Adam's, which `SoapOptimizer` still reads.
"""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.save_util import json_to_data, open_path

FORMAT = 4

Source = str | Path | io.BufferedIOBase


def saved_settings(source: Source) -> dict[str, Any]:
    """A saved model's settings as JSON holds them. Nothing is unpickled."""
    stream = open_path(source, "r", suffix="zip")
    try:
        with zipfile.ZipFile(stream) as archive:
            settings: dict[str, Any] = json.loads(archive.read("data")) if "data" in archive.namelist() else {}
    except zipfile.BadZipFile:
        raise ValueError(f"{source} is not a saved model: it is no zip file") from None
    finally:
        if stream is not source:
            stream.close()
    if settings.setdefault("_format", 1) > FORMAT:
        raise ValueError(f"{source} has format {settings['_format']} and this release reads {FORMAT}; upgrade distlqr")
    return settings


def chosen_settings(saved: dict[str, Any]) -> dict[str, Any]:
    """Format 1's settings that were derived and not chosen, as the user had left them."""
    chosen: dict[str, Any] = {}
    noise = _setting(saved, "action_noise")
    noise = getattr(noise, "base_noise", noise)
    if type(noise) is NormalActionNoise:
        centred = not np.any(vars(noise)["_mu"])
        if centred and np.all(vars(noise)["_sigma"] == saved.get("exploration")):
            chosen["action_noise"] = None
    derived = "NStepReplayBuffer" if saved.get("n_steps", 1) > 1 else "ReplayBuffer"
    if getattr(_setting(saved, "replay_buffer_class"), "__name__", None) == derived:
        arguments = _setting(saved, "replay_buffer_kwargs") or {}
        chosen["replay_buffer_class"] = None
        chosen["replay_buffer_kwargs"] = {key: arguments[key] for key in arguments if key not in ("n_steps", "gamma")}
    return chosen


def with_head(saved: dict[str, Any], given: dict[str, Any] | None) -> dict[str, Any]:
    """The `policy_kwargs` that are `given`, with the saved model's head unless they name one."""
    stored = _setting(saved, "policy_kwargs")
    return {key: stored[key] for key in stored.keys() & {"head"}} | (given or {})


def has_policy_kwargs(saved: dict[str, Any], given: dict[str, Any] | None) -> bool:
    """Whether `given` are the `policy_kwargs` that the saved model was made with."""
    first, second = (
        json.dumps(each, sort_keys=True, default=lambda value: getattr(value, "__qualname__", repr(value)))
        for each in (_setting(saved, "policy_kwargs"), with_head(saved, given))
    )
    return first == second


def _setting(saved: dict[str, Any], name: str) -> Any:
    """One of a saved model's settings, unpickled if need be."""
    return json_to_data(json.dumps({name: saved.get(name)}))[name]


def move_into_weights(saved: dict[str, Any], model: Any) -> None:
    """Give the policy what format 1 kept beside it."""
    vars(model)["_format"] = FORMAT
    if saved["_format"] == 1:
        unit = float(saved.get("_cost_unit", 1.0))
        model.policy.critic.cost_scale.centre *= unit
        model.policy.critic.cost_scale.spread *= unit
        model.policy.least_cost.fill_(unit * float(saved.get("_least_cost", 0.0)))
        for name in ("_cost_unit", "_least_cost"):
            vars(model).pop(name, None)
