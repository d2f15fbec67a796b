"""Give an environment new randomness without changing its state."""

import pickle
import random
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

import gymnasium
import numpy as np

_DEPTH = 3  # how far below a wrapper or environment a generator is looked for
_LARGEST_CONTAINER = 12  # a longer list or dict is taken for data
_PLAIN = (int, float, str, bytes, np.ndarray, np.generic, type(None), type, ModuleType, FunctionType)
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_NUMPY_GLOBAL = np.random.random.__self__  # type: ignore[attr-defined]


def layers(env: Any) -> Iterator[Any]:
    """The wrappers from the outside in, and then the environment itself."""
    while isinstance(env, gymnasium.Wrapper):
        yield env
        env = env.env
    yield env


def reseed(env: Any, seed: int) -> None:
    """Reseed `np_random`, and every other NumPy or Python generator that the environment or a wrapper holds.

    They are changed in place, since an environment may keep a second reference to `np_random`.
    """
    for index, generator in enumerate(_generators(env)):
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)([seed, index]).state
        elif isinstance(generator, np.random.RandomState):
            generator.seed([seed % 2**32, seed // 2**32, index])
        else:
            generator.seed(f"{seed} {index}")


def random_state(env: Any) -> bytes:
    """It changes whenever one of those generators is drawn from, or NumPy's or Python's global one."""
    return pickle.dumps((_generators(env), _NUMPY_GLOBAL, random.getstate()))


def _generators(env: Any) -> list[Any]:
    level = list(layers(env))
    visited = {id(each) for each in (*level, _NUMPY_GLOBAL)}
    found: list[Any] = []
    for _ in range(_DEPTH):
        members = [member for holder in level for member in _members(holder) if not isinstance(member, _PLAIN)]
        level = []
        for member in members:
            if id(member) not in visited:
                visited.add(id(member))
                (found if isinstance(member, _GENERATORS) else level).append(member)
    return found


def _members(holder: Any) -> Any:
    if isinstance(holder, dict | list | tuple):
        if len(holder) > _LARGEST_CONTAINER:
            return ()
        return holder.values() if isinstance(holder, dict) else holder
    return getattr(holder, "__dict__", {}).values()
