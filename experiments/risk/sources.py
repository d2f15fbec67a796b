"""Tell an environment from logs."""

import os
from pathlib import Path
from typing import Any

import gymnasium

from distlqr.agents.core.logs import SUFFIXES


def is_environment(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() not in SUFFIXES and not Path(source).is_file()
    return isinstance(source, gymnasium.Env) or callable(source) or hasattr(source, "num_envs")
