"""Files that appear whole or not at all, and values as JSON."""

import hashlib
import json
import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

_RETRY_SECONDS = (0.05, 0.1, 0.25, 0.5, 1, 2, 4, 8)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and move it into place if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        yield scratch
        with scratch.open("rb+") as stream:
            os.fsync(stream.fileno())
        _replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def _replace(scratch: Path, path: Path) -> None:
    """Windows refuses to replace a file that another program has open, as viewers and virus scanners briefly do."""
    for pause in _RETRY_SECONDS:
        try:
            scratch.replace(path)
            return
        except PermissionError:
            time.sleep(pause)
    try:
        scratch.replace(path)
    except PermissionError as error:
        kept = scratch.replace(path.with_name(f"{path.stem}-unsaved{path.suffix}"))
        raise PermissionError(f"{path} cannot be replaced; close what has it open. It was written as {kept}") from error


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic(path) as scratch:
        np.savez_compressed(scratch, **arrays)


def plain(value: Any) -> Any:
    """`value` as strict JSON holds it: lists for arrays, and null for an infinite or undefined figure."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=1, allow_nan=False, default=str) + "\n"


def fingerprint(value: Any) -> str:
    return hashlib.sha256(json.dumps(plain(value), sort_keys=True, default=str).encode()).hexdigest()[:12]


def file_name(text: str) -> str:
    """`text` as any file system takes it. Different texts can give the same: see `file_names`."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", text)[:100]


def file_names(texts: Iterable[str]) -> dict[str, str]:
    """A name for each text that no other has, even where letter case is ignored."""
    names: dict[str, str] = {}
    for text in dict.fromkeys(texts):
        name = file_name(text)
        while not name or name.lower() in map(str.lower, names.values()):
            name += f"-{fingerprint(text)[:6]}"
        names[text] = name
    return names
