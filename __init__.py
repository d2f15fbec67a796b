"""A test bench for distributional reinforcement learning where the right answer is known.

Importing it registers the environments. Its four packages are loaded when they are first used.
"""

from importlib import import_module
from types import ModuleType

import gymnasium

from .aliases import keep_old_modules_importable

__version__ = "0.4.0"
__all__ = ["__version__"]

EPISODE_STEPS = 200
RISK_TASKS = {  # with their time limits
    "distlqr/Betting-v0": None,
    "distlqr/Inventory-v0": 100,
    "distlqr/Maintenance-v0": 100,
    "distlqr/Cliff-v0": 100,
    "distlqr/Fishery-v0": 100,
    "distlqr/Scalar-v0": 25,
}

keep_old_modules_importable()
for _name in ("LQR", "LQG", "DiscreteLQR"):
    gymnasium.register(
        f"distlqr/{_name}-v0",
        entry_point=f"distlqr.envs:{_name}Env",
        vector_entry_point=f"distlqr.envs:{_name}VectorEnv",
        max_episode_steps=EPISODE_STEPS,
    )
gymnasium.register("distlqr/Probe-v0", entry_point="distlqr.envs:ProbeEnv")
gymnasium.register("distlqr/Probe-v1", entry_point="distlqr.envs.probe:ProbeEnvV1")
for _name in ("Climb", "Wells", "Wealth"):
    gymnasium.register(
        f"distlqr/{_name}-v0",
        entry_point="distlqr.envs.simulators:SimulatorEnv",
        kwargs={"name": _name.lower()},
        max_episode_steps=EPISODE_STEPS,
    )
for _name, _steps in RISK_TASKS.items():
    gymnasium.register(_name, "distlqr.envs.risk_tasks:make", kwargs={"name": _name}, max_episode_steps=_steps)


def __getattr__(name: str) -> ModuleType:
    if name not in ("analytic", "envs", "agents", "experiments"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")
