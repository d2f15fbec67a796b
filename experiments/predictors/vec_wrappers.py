"""What Stable-Baselines3's vector wrappers do between an environment and a model.

That library is slow to load, and whoever has one of its objects has loaded it.
"""

import pickle
import sys
import warnings
from pathlib import Path
from typing import Any

from distlqr.agents.core.batches import Batch


def is_model(candidate: Any) -> bool:
    base_class = sys.modules.get("stable_baselines3.common.base_class")
    return base_class is not None and isinstance(candidate, base_class.BaseAlgorithm)


class VecWrappers:
    """The known wrappers around `env`, if it is a `VecEnv`, and the `inner` one that they wrap.

    A `model`'s own `VecNormalize` comes first. One that was loaded without it needs the environment's.
    """

    def __init__(self, env: Any, model: Any = None) -> None:
        self.normaliser: Any = None
        self._changes: list[Any] = []
        vec = sys.modules.get("stable_baselines3.common.vec_env")
        if vec and is_model(model):
            outer = vec.unwrap_vec_normalize(env) if isinstance(env, vec.VecEnv) else None
            env = model.get_vec_normalize_env() or outer or env
        while vec and isinstance(env, vec.VecNormalize | vec.VecTransposeImage | vec.VecMonitor | vec.VecCheckNan):
            if isinstance(env, vec.VecNormalize):
                self.normaliser = env
                self._changes.insert(0, env.normalize_obs)
            elif isinstance(env, vec.VecTransposeImage):
                self._changes.insert(0, env.transpose_observations)
            env = env.venv
        self.inner = env

    def seen(self, observations: Batch) -> Batch:
        """The inner environment's observations, as the wrappers give them."""
        for change in self._changes:
            observations = change(observations)
        return observations

    @property
    def reward_unit(self) -> float:
        """The reward that the wrappers turn into 1."""
        return 1.0 if self.normaliser is None else float(self.normaliser.unnormalize_reward(1.0))

    def doubt_of_units(self) -> list[str]:
        """`norm_reward` is often switched off for evaluation, and nothing records what it was in training."""
        if self.normaliser is None or self.normaliser.norm_reward or self.normaliser.ret_rms.count < 1:
            return []
        doubt = (
            "VecNormalize has norm_reward=False, so the critic's values were read as unscaled. If it was trained with "
            f"norm_reward=True, set that again: they must be multiplied by {self.normaliser.ret_rms.var**0.5:.3g}"
        )
        if not self.normaliser.training:
            warnings.warn(doubt, stacklevel=1)
        return [doubt]


def unwrap_vector(env: Any) -> Any:
    """The first environment inside a `VecEnv`. Any other `env` stays."""
    vec = sys.modules.get("stable_baselines3.common.vec_env")
    inner = VecWrappers(env).inner
    if vec is None or not isinstance(inner, vec.VecEnv):
        return inner
    if not isinstance(inner, vec.DummyVecEnv):
        raise ValueError(
            f"env holds a {type(inner).__name__}, which cannot be branched; give an id or a function that makes one "
            "environment with Gymnasium's wrappers, or a DummyVecEnv, with or without VecNormalize"
        )
    return inner.envs[0]


def as_normaliser(given: Any) -> Any:
    """None, or a `VecNormalize`: as it is, or from the file that its `save` wrote."""
    try:
        found = pickle.loads(Path(given).read_bytes()) if isinstance(given, str | Path) else given
    except (pickle.UnpicklingError, EOFError, AttributeError):
        found = given
    if found is not None and VecWrappers(found).normaliser is None:
        raise ValueError(f"vec_normalize must be a VecNormalize or a saved VecNormalize, found {given!r:.80}")
    return found
