"""The random choices that make a task."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from distlqr.analytic.validation import Array
from distlqr.envs.simulators import raw_uniforms

Option = TypeVar("Option")
_STREAM = (240110240, 4)


class Draws:
    """One task's choices. Numbers have three decimals, so that they are the same wherever they are stored or used."""

    def __init__(self, task: int, seed: int) -> None:
        self._uniforms = raw_uniforms([*_STREAM, task, seed])

    def numbers(self, low: float, high: float, count: int) -> Array:
        return np.asarray(np.rint(1000 * (low + (high - low) * self._uniforms(count))) / 1000)

    def number(self, low: float, high: float) -> float:
        return float(self.numbers(low, high, 1)[0])

    def whole(self, least: int, most: int) -> int:
        return least + int((most + 1 - least) * self._uniforms(1)[0])

    def one_of(self, options: Sequence[Option]) -> Option:
        return options[self.whole(0, len(options) - 1)]

    def some_of(self, total: int, count: int) -> Array:
        """Distinct indices below `total`."""
        return np.argsort(self._uniforms(total), kind="stable")[:count]
