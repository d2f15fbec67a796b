"""The random generators that an environment holds, and the global ones: reseed them, watch them, put them back."""

import hashlib
import random
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import FunctionType, ModuleType
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from .wrappers import layers

_DEPTH = 4  # how far below a wrapper or environment a generator is looked for
_LARGEST_CONTAINER = 12  # a longer list or dict is taken for data
_PLAIN = (int, float, str, bytes, np.ndarray, np.generic, type(None), type, ModuleType, FunctionType, EnvSpec)
_SEEDED_BY_RESET = ("_np_random", "_np_random_seed")
_NUMPY_GLOBAL = np.random.random.__self__  # type: ignore[attr-defined]


def reseed(env: Any, seed: int) -> None:
    """Give `env` new randomness, and leave its state alone. In place, since it may hold a generator twice."""
    for path, generator in _held(env).items():
        _seed(generator, [seed, zlib.crc32(path.encode())])


def reseed_globals(seed: int) -> None:
    for index, generator in enumerate(_globals()):
        _seed(generator, [seed, index])


def fingerprints(env: Any) -> dict[str, float]:
    """A number for each generator of `env`, which changes when it is drawn from."""
    return {path: _fingerprint(generator) for path, generator in _held(env).items()}


def random_state(env: Any) -> int:
    """It changes whenever a generator of `env` is drawn from, or a global one."""
    return hash((*fingerprints(env).values(), *map(_fingerprint, _globals())))


@contextmanager
def kept(*holders: Any) -> Iterator[None]:
    """Afterwards the generators of `holders`, or else the global ones, go on as if they had not been used."""
    generators = [each for holder in holders for each in _held(holder).values()] if holders else _globals()
    with ExitStack() as stack:
        for generator in generators:
            stack.callback(_rewinder(generator))
        for layer in (each for holder in holders for each in layers(holder)):  # a seeded reset replaces these
            if isinstance(layer, gymnasium.Env) and layer is layer.unwrapped:
                stack.callback(vars(layer).update, {name: getattr(layer, name) for name in _SEEDED_BY_RESET})
            for name, member in _members(layer):
                if isinstance(member, _kinds()):
                    stack.callback(setattr, layer, name, member)
        yield


def _globals() -> list[Any]:
    found = [_NUMPY_GLOBAL, random.random.__self__]  # type: ignore[attr-defined]
    if torch := sys.modules.get("torch"):
        found += [torch.default_generator, *torch.cuda.default_generators]
    return found


def _kinds() -> tuple[type, ...]:
    torch = sys.modules.get("torch")
    return (np.random.Generator, np.random.RandomState, random.Random, *([torch.Generator] if torch else []))


def _seed(generator: Any, words: list[int]) -> None:
    if isinstance(generator, np.random.Generator) and isinstance(generator.bit_generator, np.random.PCG64):
        state = int.from_bytes(hashlib.blake2b(str(words).encode(), digest_size=32).digest())  # far faster than anew
        fields: Any = {"state": state >> 128, "inc": state % 2**128 | 1}
        generator.bit_generator.state = {"bit_generator": "PCG64", "state": fields, "has_uint32": 0, "uinteger": 0}
    elif isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(words).state
    elif isinstance(generator, np.random.RandomState):
        generator.seed(words)
    elif isinstance(generator, random.Random):
        generator.seed(str(words))
    else:
        generator.manual_seed(zlib.crc32(str(words).encode()))


def _rewinder(generator: Any) -> Callable[[], object]:
    if isinstance(generator, np.random.Generator):
        return partial(setattr, generator.bit_generator, "state", generator.bit_generator.state)
    if isinstance(generator, random.Random):
        return partial(generator.setstate, generator.getstate())
    return partial(generator.set_state, generator.get_state())


def _fingerprint(generator: Any) -> float:
    """Its next number, which is then put back."""
    rewind = _rewinder(generator)
    torch = None if hasattr(generator, "random") else sys.modules["torch"]
    number = torch.rand(1, generator=generator, device=generator.device) if torch else generator.random()
    rewind()
    return float(number)


def _held(env: Any) -> dict[str, Any]:
    """Each generator by the names that lead to it, which are the same in every copy."""
    level = {str(depth): layer for depth, layer in enumerate(layers(env))}
    visited = {id(each) for each in (*level.values(), *_globals())}
    kinds = _kinds()
    found: dict[str, Any] = {}
    for _ in range(_DEPTH):
        holders, level = level, {}
        for path, holder in holders.items():
            for name, member in _members(holder):
                if not isinstance(member, _PLAIN) and id(member) not in visited:
                    visited.add(id(member))
                    (found if isinstance(member, kinds) else level)[f"{path}.{name}"] = member
    return {path: each for path, each in found.items() if not isinstance(each, random.SystemRandom)}


def _members(holder: Any) -> Iterable[tuple[Any, Any]]:
    if not isinstance(holder, dict | list | tuple):
        return getattr(holder, "__dict__", {}).items()
    if len(holder) > _LARGEST_CONTAINER:
        return ()
    return holder.items() if isinstance(holder, dict) else enumerate(holder)
