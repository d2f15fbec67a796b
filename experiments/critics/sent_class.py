"""Send a user's class as it is in memory, such as a notebook's, to processes that cannot import it."""

import copyreg
import io
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Self

import cloudpickle
import torch

from distlqr.experiments.output.files import fingerprint

from .user_code import UserClass, is_library, source_digest

# What Python and cloudpickle note about a definition, and which can differ between two runs of the same code.
_BOOKKEEPING = {
    "__builtins__",
    "__cached__",
    "__doc__",
    "__file__",
    "__firstlineno__",
    "__loader__",
    "__slotnames__",
    "__spec__",
    "_cloudpickle_submodules",
}


@dataclass(frozen=True)
class SentClass:
    """The pickled class, and a fingerprint of all that the pickle holds."""

    pickled: bytes
    source: str

    @classmethod
    def of(cls, value: type) -> Self:
        with _users_modules_by_value():
            try:
                pickled = cloudpickle.dumps(value)
            except (pickle.PicklingError, TypeError, RecursionError) as error:
                raise ValueError(f"{value.__name__} cannot be sent to the processes that train it: {error}") from None
            try:
                contents = _Contents().describe(value)
            except Exception:  # whatever cannot be described counts as edited
                contents = uuid.uuid4().hex
        # An installed class is pickled by its name alone.
        return cls(pickled, fingerprint([contents, source_digest(value) if isinstance(contents, tuple) else None]))

    def received(self) -> UserClass:
        return UserClass(pickle.loads(self.pickled), self.source, None)


@contextmanager
def _users_modules_by_value() -> Iterator[None]:
    """Otherwise a worker would use its own copies of the user's modules, of any age."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = {
        module for name, module in list(sys.modules.items()) if name not in registered and _is_users(name, module)
    }
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_users(name: str, module: Any) -> bool:
    if type(module) is not ModuleType or vars(module).get("__name__") != name or name.split(".")[0] == "distlqr":
        return False
    file = vars(module).get("__file__")
    return isinstance(file, str) and Path(file).is_absolute() and file.endswith(".py") and not is_library(file)


class _Contents:
    """Describes what cloudpickle would send, in terms that are the same in every process. Its bytes are not."""

    def __init__(self) -> None:
        self._pickler = cloudpickle.Pickler(io.BytesIO())
        self._seen: dict[int, tuple[int, Any]] = {}  # holding each value keeps its id from being used again

    def describe(self, value: Any) -> Any:
        kind = type(value)
        if kind in (bool, int, float, complex, str, bytes, bytearray, type(None)):
            return repr(value)
        if kind is tuple:
            return [self.describe(each) for each in value]
        if kind in (set, frozenset):
            return sorted(str(self.describe(each)) for each in sorted(value, key=repr))
        if kind is CodeType:
            return self.describe((value.co_code, value.co_names, value.co_varnames, value.co_consts))
        if id(value) in self._seen:
            return self._seen[id(value)][0]
        self._seen[id(value)] = len(self._seen), value
        if kind is list:
            return self.describe(tuple(value))
        if kind is dict:
            return self.describe(tuple(item for item in value.items() if item[0] not in _BOOKKEEPING))
        if issubclass(kind, torch.Tensor):  # its pickle holds an address
            return self.describe((str(value.dtype), value.tolist()))
        if issubclass(kind, type | FunctionType):
            return self._definition(value)
        return self._instance(value)

    def _definition(self, value: Any) -> Any:
        reduced = self._pickler.reducer_override(value)
        if reduced is NotImplemented:
            return value.__module__, value.__qualname__
        # The arguments hold a file's name or a random id, and the state holds all that was defined.
        origin = value.__code__ if isinstance(value, FunctionType) else (type(value), value.__bases__)
        return self.describe((value.__name__, origin, reduced[2:3]))

    def _instance(self, value: Any) -> Any:
        reducer = self._pickler.dispatch_table.get(type(value)) or copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):  # a name, as for a built-in function; or a wrapper, such as a cache
            return self.describe((reduced, getattr(value, "__module__", None), getattr(value, "__dict__", None)))
        return self.describe(tuple(tuple(part) if isinstance(part, Iterator) else part for part in reduced))
