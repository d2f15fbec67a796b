"""Load a saved model as the class that its settings point to, to be read and not trained."""

from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import torch

from distlqr import agents
from distlqr.agents.online.saved_models import saved_settings

# The first whose mark is among a model's settings, or in its policy's module.
_STOCK = {
    "qrdqn": "sb3_contrib:QRDQN",
    "top_quantiles_to_drop_per_net": "sb3_contrib:TQC",
    "recurrent": "sb3_contrib:RecurrentPPO",
    "maskable": "sb3_contrib:MaskablePPO",
    "crossq": "sb3_contrib:CrossQ",
    "ars": "sb3_contrib:ARS",
    "cg_max_steps": "sb3_contrib:TRPO",
    "clip_range": "stable_baselines3:PPO",
    "gae_lambda": "stable_baselines3:A2C",
    "target_entropy": "stable_baselines3:SAC",
    "policy_delay": "stable_baselines3:TD3",
    "exploration_final_eps": "stable_baselines3:DQN",
}


def load_model(path: str | Path, needs_distribution: bool = True) -> Any:
    if not Path(path).is_file() and not Path(f"{path}.zip").is_file():
        raise ValueError(f"the model {path} is not a file; give the .zip that model.save wrote")
    settings = saved_settings(path)
    # No replay buffer is filled, and one with hindsight would need an environment. A seed would reset the global ones.
    timeouts = (settings.get("replay_buffer_kwargs") or {}).get("handle_timeout_termination", True)
    unused: dict[str, Any] = {"buffer_size": 1, "replay_buffer_class": None, "seed": None}
    unused["replay_buffer_kwargs"] = {} if timeouts else {"handle_timeout_termination": False}
    with torch.random.fork_rng(devices=[]):
        return _algorithm(path, settings, needs_distribution).load(path, custom_objects=unused)


def _algorithm(path: str | Path, settings: dict[str, Any], needs_distribution: bool) -> Any:
    module = str(settings.get("policy_class", {}).get("__module__"))
    if module.startswith("distlqr.agents"):
        if "budget" in module:
            return agents.CVaRDQN if "exploration_steps" in settings else agents.CVaRActorCritic
        if "split" in module:
            return agents.SplitActorCritic
        return agents.DistributionalDQN if "exploration_steps" in settings else agents.DistributionalActorCritic
    name = next((name for mark, name in _STOCK.items() if mark in settings or f".{mark}." in module), "")
    if not name.endswith(("QRDQN", "TQC")) and (needs_distribution or not name):
        kinds = "sb3-contrib's QRDQN or TQC" if needs_distribution else "a model of Stable-Baselines3"
        raise ValueError(f"{path} must hold one of our agents, or {kinds}; its policy is of {module}")
    try:
        return resolve_name(name)
    except ImportError:
        raise ValueError(f"{path} needs sb3-contrib: install distlqr with its [tqc] extra") from None
