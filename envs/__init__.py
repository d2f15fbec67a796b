"""Gymnasium environments. Importing this package registers `distlqr/LQR-v0` and `distlqr/LQG-v0`."""

import gymnasium

from .limits import EPISODE_STEPS
from .model_free import sample_costs
from .single import LQGEnv, LQREnv
from .vector import LQGVectorEnv, LQRVectorEnv

__all__ = ["LQGEnv", "LQGVectorEnv", "LQREnv", "LQRVectorEnv", "sample_costs"]

for _name in ("LQR", "LQG"):
    gymnasium.register(
        f"distlqr/{_name}-v0",
        entry_point=f"{__name__}:{_name}Env",
        vector_entry_point=f"{__name__}:{_name}VectorEnv",
        max_episode_steps=EPISODE_STEPS,
    )
