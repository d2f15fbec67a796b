"""A run's folder and its `results.json`. No run is overwritten."""

import itertools
import json
import os
import platform
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from distlqr.analytic.files import reading

from .files import to_json, write_arrays, write_text
from .terminal import say

FORMAT = 1
RESULTS = "results.json"
_OURS = (
    RESULTS,
    "model.zip",
    "replay_buffer.pkl",
    "predictions",
    "tensorboard",
    "figures",
    "report.md",
    "report.html",
    "transitions.npz",
    "states.npz",
)
_PACKAGES = ("distlqr", "numpy", "scipy", "torch", "gymnasium", "stable-baselines3")


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: metadata.version(name) for name in _PACKAGES}}


def read_results(folder: Path) -> dict[str, Any]:
    path = folder / RESULTS
    with reading(path, limit=2**30):
        document = json.loads(path.read_text(encoding="utf-8"))
        if not isinstance(document, dict) or not {"format", "config", "results"} <= document.keys():
            raise ValueError("it is not a distlqr results file")
        if document["format"] != FORMAT:
            raise ValueError(
                f"its format is {document['format']!r} and this release reads format {FORMAT}; upgrade distlqr"
            )
    return document


class Run:
    """A folder with its `results.json`."""

    def __init__(self, folder: Path, config: Mapping[str, Any]) -> None:
        self.folder = folder
        self.config = config

    @classmethod
    @contextmanager
    def create(
        cls, folder: Path | None, config: Mapping[str, Any], advice: str = "choose another --out"
    ) -> Iterator["Run"]:
        """Hold `folder`, by default a new one under `runs/`, for a new run. Save with `finished=True` at its end."""
        run = cls(vacant(folder, config["command"], advice), config)
        with locked(run.folder, config["command"]):
            if _abandoned(vacant(run.folder, config["command"], advice)):
                _set_aside(run.folder)
            run.save([], finished=False)
            yield run

    def save(self, rows: Sequence[Mapping[str, Any]], **extra: Any) -> None:
        document = {"format": FORMAT, "config": self.config, "versions": versions(), "results": rows, **extra}
        write_text(self.folder / RESULTS, to_json(document))

    def save_predictions(self, name: str, arrays: Mapping[str, Any]) -> None:
        write_arrays(self.folder / "predictions" / f"{name}.npz", arrays)


@contextmanager
def locked(folder: Path, command: str) -> Iterator[None]:
    """Keep other commands out of `folder`. The lock ends with the process, however that ends."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(folder / ".lock", timeout=0).acquire()
    except Timeout:
        raise ValueError(f"another {command} is running in {folder}; wait for it, or choose another --out") from None
    with held:
        yield


def vacant(folder: Path | None, command: str, advice: str = "choose another --out") -> Path:
    """`folder` if a new run may go there, or by default a new name under `runs/`."""
    if folder is None:
        return Path("runs") / f"{command}-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"the output folder {folder} is a file; choose another --out")
    held = [name for name in _OURS if (folder / name).exists()]
    if held and not _abandoned(folder):
        raise ValueError(f"the output folder {folder} already holds a run ({held[0]}); {advice}")
    return folder


def _abandoned(folder: Path) -> bool:
    """Whether `folder` holds a run that did not finish and cannot be resumed."""
    try:
        document = read_results(folder)
    except ValueError:
        return False
    config = document["config"]
    if config.get("command") == "bench" and "finished" not in document:  # format 1 does not require the flag
        return len(document["results"]) < len(config["critics"]) * len(config["seeds"])
    return document.get("finished") is False and not (folder / "model.zip").exists()


def _set_aside(folder: Path) -> None:
    """Move an abandoned run into a folder of its own, so that what it did finish is kept."""
    place = next(path for n in itertools.count(1) if not (path := folder / f"unfinished-{n}").exists())
    place.mkdir()
    for name in reversed(_OURS):  # `results.json` goes last, so that a crash here leaves the run abandoned still
        if (folder / name).exists():
            (folder / name).rename(place / name)
    say(f"{folder} held an unfinished run, which is now in {place}", stderr=True)
