"""Import a user's class as it is on disk now. A cluster's worker outlives many edits."""

import ast
import hashlib
import importlib
import inspect
import os
import site
import sys
import sysconfig
import threading
from contextlib import suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import cache_from_source, resolve_name
from pathlib import Path
from typing import Any

from distlqr.experiments.output.files import fingerprint

_LIBRARIES = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
_IMPORTING = threading.Lock()
_imported: dict[str, dict[str, str]] = {}  # for a critic's module, the digests of its files when it was imported


@dataclass(frozen=True)
class UserClass:
    """A class, with digests of its own source and of all the user's files that it imports."""

    value: Any
    source: str | None
    files: str | None


def import_class(path: str, *, distrust: bool = False) -> UserClass:
    """The class `package.module:Class`, imported again if one of its files has been edited.

    With `distrust`, modules that something else imported first are imported again too, since their age is unknown.
    """
    module, _, name = path.partition(":")
    if (here := os.getcwd()) not in sys.path:  # noqa: PTH109
        sys.path.append(here)  # as under `python -m`, a module in the current folder is found
    with _IMPORTING:
        importlib.invalidate_caches()
        files = user_files(module)
        digests = {each: hashlib.sha256(file.read_bytes()).hexdigest() for each, file in files.items()}
        if _imported.get(module, {} if distrust else digests) != digests:
            _forget(files)
        value = getattr(importlib.import_module(module), name)
        _imported[module] = digests
        return UserClass(value, source_digest(value), fingerprint(digests) if digests else None)


def source_digest(value: Any) -> str | None:
    try:
        return fingerprint(inspect.getsource(value))
    except (OSError, TypeError):
        return None


def user_files(module: str) -> dict[str, Path]:
    """The file of `module`, and of each module outside the installed libraries that it leads to."""
    files: dict[str, Path] = {}
    waiting = [module]
    seen = set()
    while waiting:
        name = waiting.pop()
        if not name or name in seen or name.split(".")[0] in ("distlqr", "__main__"):
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        spec = _find(name)
        if spec is None or spec.origin is None or not spec.origin.endswith(".py"):
            continue
        if name == module or not is_library(spec.origin):
            files[name] = Path(spec.origin)
            waiting += _imports(files[name], spec.parent or "")
    return files


def is_library(file: str) -> bool:
    """Whether `file` is installed: in this environment, or in another that a `.pth` file or `PYTHONPATH` adds."""
    path = Path(file)
    return bool({"site-packages", "dist-packages"} & {*path.parts}) or any(map(path.is_relative_to, _LIBRARIES))


def _find(name: str) -> ModuleSpec | None:
    """Where `name` would be imported from, without running any of it."""
    parent, _, child = name.rpartition(".")
    if not parent:
        return next(filter(None, (finder.find_spec(name, None) for finder in sys.meta_path)), None)
    folders = getattr(_find(parent), "submodule_search_locations", None)
    spec = PathFinder.find_spec(child, list(folders)) if folders else None
    if spec is not None:
        spec.name = name
    return spec


def _imports(file: Path, package: str) -> list[str]:
    names = []
    with suppress(SyntaxError, ImportError):  # the import itself will report it
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                names += [f"{base}.{alias.name}" for alias in node.names]
    return names


def _forget(files: dict[str, Path]) -> None:
    for name, file in files.items():
        sys.modules.pop(name, None)
        # Python trusts compiled code if the file's size is the same and its time is within the same second.
        with suppress(OSError):
            Path(cache_from_source(str(file))).unlink()
