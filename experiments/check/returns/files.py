"""Keep the files that an environment would overwrite, as a new `Monitor` does with the log of the training."""

import os
import sys
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

_guard: ContextVar["FileGuard | None"] = ContextVar("guard", default=None)


class FileGuard:
    """Inside `with guard`, a file that this thread is about to overwrite is renamed first. `restore` brings it back.

    So the environment gets a new file, and whoever has the old one open goes on writing to that.

    Attributes
    ----------
    written
        The files that were opened for writing.
    appended
        Those of them that were opened to add to what they hold.
    """

    def __init__(self) -> None:
        _listen()
        self.written: set[Path] = set()
        self.appended: set[Path] = set()
        self._kept: dict[Path, Path | None] = {}

    def __enter__(self) -> None:
        self._token = _guard.set(self)

    def __exit__(self, *error: object) -> None:
        _guard.reset(self._token)

    def restore(self) -> None:
        for path, kept in self._kept.items():
            if kept is not None:
                kept.replace(path)

    def opening(self, path: Path, flags: int) -> None:
        self.written.add(path)
        if flags & os.O_APPEND and path not in self._kept:
            self.appended.add(path)
        if flags & os.O_TRUNC and path not in self._kept:
            kept = path.with_name(f"{path.name}.{os.getpid()}.kept")
            try:
                self._kept[path] = path.rename(kept) if path.is_file() else None
            except OSError as error:
                raise ValueError(f"env would overwrite {path}, which cannot be set aside: {error}") from None


@cache
def _listen() -> None:
    """Python tells this hook of every file before it opens it."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and (guard := _guard.get()) is not None:
            path, _, flags = arguments
            if not isinstance(path, int) and flags & (os.O_WRONLY | os.O_RDWR):
                guard.opening(Path(os.fsdecode(path)).resolve(), flags)

    sys.addaudithook(hook)
