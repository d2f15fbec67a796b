"""Checks of a whole batch: whose gradient goes where."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distlqr.analytic.validation import Array

from .adapter import RefusedError
from .backups import Backup
from .findings import UNEXPLAINED, Finding, UnreadableError
from .reader import Reader
from .rows import GAMMA, Row

_ROUNDING = 1e-3


class BatchChecks:
    """Makes the first call, on plain rows that all differ, with the first of `sizes` that the loss takes."""

    def __init__(self, reader: Reader, sizes: Sequence[int]) -> None:
        self._reader = reader
        self._adapter = reader.adapter
        self._sizes = sizes
        self._rows: Sequence[Row] = ()
        self._predictions = self._gradient = np.empty(0)
        self._next_gradient: Array | None = None

    @property
    def sees_target_gradient(self) -> bool:
        return self._next_gradient is not None

    def check_rows(self) -> None:
        """A row's gradient must not depend on the other rows."""
        refusals = []
        for size in self._sizes:
            try:
                self._call_first(size)
                break
            except RefusedError as error:
                refusals.append(error)
        else:
            raise refusals[0]
        if self._differs(self._adapter.batch(self._rows, self._predictions)[0], self._gradient):
            raise ValueError(
                "loss gave two gradients for the same input. Turn off its noise. If it samples quantile levels, let "
                "it take an argument named levels, and use those"
            )
        for index in dict.fromkeys((0, 1, size // 2, size - 1)):
            row = self._rows[index]
            copies = [*[row] * (size - 1), replace(row, terminated=False)]
            alone, _ = self._adapter.batch(copies, self._predictions[[index] * size])
            if self._differs(alone[: size - row.terminated], self._gradient[index]):
                evidence = (
                    str(row),
                    "Its gradient should be the same in every row of a batch of its copies, and among other "
                    "transitions. It is not.",
                )
                raise UnreadableError(Finding("mixed-rows", "a row's gradient depends on the other rows", evidence))

    def check_action(self) -> None:
        for row, gradient in zip(self._rows, self._gradient, strict=True):
            others = np.delete(gradient, row.action, axis=0)
            if others.size and self._differs(others, 0 * others):
                evidence = str(row), f"Action {row.action} was taken, and only its prediction should get a gradient."
                advice = "Gather the prediction with actions, and take any softmax over the atoms alone."
                words = "the loss trains an action that was not taken"
                raise UnreadableError(Finding(UNEXPLAINED, words, evidence, advice))

    def check_target_gradient(self) -> Finding | None:
        sizes = np.abs(np.asarray(self._next_gradient)).max(axis=(1, 2))
        if sizes.max() <= 1e-6 * np.abs(self._gradient).max():
            return None
        evidence = str(self._rows[sizes.argmax()]), "next_prediction should get no gradient, and it gets one."
        return Finding("target-gradient", "the gradient flows into the target", evidence)

    def check_weights(self) -> Finding | None:
        """Each row's gradient must grow with its own weight. The weights may be normalised."""
        weights = np.resize([1.0, 0.25, 0.6, 0.1, 0.8], len(self._rows))
        weighted, _ = self._adapter.batch(self._rows, self._predictions, weights)
        plain = self._gradient
        scaled = weights[:, None, None] * plain
        factor = (weighted * scaled).sum() / (scaled**2).sum()
        if factor > 0 and not self._differs(weighted / factor, scaled):
            return None
        found = (weighted * plain).sum(axis=(1, 2)) / np.maximum((plain**2).sum(axis=(1, 2)), 1e-300)
        given, got = (", ".join(f"{each:.3g}" for each in numbers[:3]) for numbers in (weights, found))
        evidence = (f"The first rows have the weights {given}. Their gradients are multiplied by {got}.",)
        advice = "Multiply losses of shape (B,) by weights of shape (B,), once, and only then take the mean."
        if np.ptp(found) < _ROUNDING * np.abs(found).max():
            return Finding("mixed-rows", "every row gets the same replay weight", evidence, advice)
        return Finding(UNEXPLAINED, "a row's gradient is not in proportion to its replay weight", evidence, advice)

    def _call_first(self, size: int) -> None:
        reader = self._reader
        plain = [row for row in Reader.rows(reader) if row.gamma == GAMMA]
        # Ending and going on take turns, so that even two rows differ in everything.
        order = np.resize([3, 4, 0, 5, 2, 6, 1, *range(7, len(plain))], size).tolist()
        if reader.actions > 1:
            order[-1] = 8  # its next actions differ
        self._rows = [plain[index] for index in order]
        self._predictions = reader.telling_predictions(self._rows, reader.represented(Backup().target(self._rows)))
        self._adapter.batch_size = size
        self._gradient, self._next_gradient = self._adapter.batch(self._rows, self._predictions)

    def _differs(self, first: Array, second: Array) -> bool:
        return bool(np.abs(first - second).max() > _ROUNDING * np.abs(self._gradient).max())
