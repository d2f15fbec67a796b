"""Load a saved model as the class that its settings point to, to be read and not trained."""

from pathlib import Path
from typing import Any

import torch

from distlqr import agents
from distlqr.agents.online.saved_models import saved_settings


def load_model(path: str | Path) -> Any:
    if not Path(path).is_file() and not Path(f"{path}.zip").is_file():
        raise ValueError(f"the model {path} is not a file; give the .zip that model.save wrote")
    settings = saved_settings(path)
    # No replay buffer is filled, and one with hindsight would need an environment. A seed would reset the global ones.
    timeouts = (settings.get("replay_buffer_kwargs") or {}).get("handle_timeout_termination", True)
    unused: dict[str, Any] = {"buffer_size": 1, "replay_buffer_class": None, "seed": None}
    unused["replay_buffer_kwargs"] = {} if timeouts else {"handle_timeout_termination": False}
    with torch.random.fork_rng(devices=[]):
        return _algorithm(path, settings).load(path, custom_objects=unused)


def _algorithm(path: str | Path, settings: dict[str, Any]) -> Any:
    module = str(settings.get("policy_class", {}).get("__module__"))
    if module.startswith("sb3_contrib.qrdqn") or "top_quantiles_to_drop_per_net" in settings:
        try:
            import sb3_contrib
        except ImportError:
            raise ValueError(f"{path} needs sb3-contrib: install distlqr with its [tqc] extra") from None
        return sb3_contrib.QRDQN if "qrdqn" in module else sb3_contrib.TQC
    if not module.startswith("distlqr.agents"):
        raise ValueError(
            f"{path} must hold one of our agents, or sb3-contrib's QRDQN or TQC; its policy is of {module}"
        )
    if "split" in module:
        return agents.SplitActorCritic
    return agents.DistributionalDQN if "exploration_steps" in settings else agents.DistributionalActorCritic
