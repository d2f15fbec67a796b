"""Read a categorical loss.

A loss learns from sampled targets without bias only if its gradient is linear in the target. At a uniform prediction,
that of cross-entropy, KL, binary cross-entropy and the squared error is `constant - scale * target`. That of the Cramer
distance is the same, summed twice over the atoms.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from distlqr.analytic.validation import Array

from .adapter import Adapter
from .findings import UNEXPLAINED, Finding
from .reader import Check, Reader
from .rows import OTHER_GAMMA, Law, Row, in_words

_RARE = 5e-5  # a clamp at 1e-5 or below is usual, and harmless
_FLOAT32 = float(np.finfo(np.float32).eps)


class CategoricalReader(Reader):
    """For logits on the rising `support`."""

    kind = "categorical"
    advice = (
        "Each target atom is shared between its two neighbours, the nearer getting more, and the loss is "
        "-sum(target * log_softmax(prediction)). Check too that the adapter gives the code this support, and "
        "probabilities wherever it expects them."
    )

    def __init__(self, adapter: Adapter, actions: int, support: Array) -> None:
        super().__init__(adapter, actions)
        self._support = support
        self._size = size = len(support)
        # A step taken from two neighbouring atoms in float32 has an error, which grows along the support.
        rounding = 2 * _FLOAT32 * size**2 * np.abs(support).max() / np.ptp(support)
        self._tolerance = 3e-3 + 2e-5 * size + rounding
        self._least = np.empty((0, size))

    def value(self, place: float) -> float:
        index = min(self._index(place), self._size - 2)
        return float(self._support[index] + 0.37 * np.diff(self._support)[index])

    def law(self, masses: Mapping[float, float]) -> Law:
        return self._support, np.bincount([self._index(place) for place in masses], [*masses.values()], self._size)

    def rows(self) -> list[Row]:
        support = self._support
        low, high = support[[0, -1]]
        # Rounding decides whether the loss finds a target exactly on an atom, so several are tried.
        inner = dict.fromkeys(self._index(place) for place in (0.5, 0.25, 0.75, 0.4, 0.6, 0.2, 0.8, 0.32, 0.64))
        rows = [self.ending("on-atom", support[index]) for index in inner]
        for place in (0.5, 0.25, 0.6):
            reward = support[self._index(place)] - OTHER_GAMMA * support[self._index(0.7)]
            rows.append(self.row("on-atom", reward, False, [self.law({0.7: 1})], OTHER_GAMMA))
        beyond = 0.3 * (high - low)
        rows += [self.ending("edges", reward) for reward in (high, low, high + beyond, low - beyond)]
        middle = self.going_on("edges", [self.law({0.1: 0.4, 0.9: 0.6})])
        rows += [replace(middle, reward=float(np.float32(middle.reward + shift))) for shift in (beyond, -beyond)]
        everywhere = np.ones(self._size)
        everywhere[[0, -1]] += self._size / 4
        rows.append(self.going_on("every-atom", [(support, everywhere / everywhere.sum())], OTHER_GAMMA))
        return [*super().rows(), *rows]

    def represented(self, target: Law, blur: float = 0.0) -> Law:
        """C51's projection, or with a `blur` in atoms, HL-Gauss's."""
        values, weights = target
        places = np.interp(values, self._support, np.arange(self._size))
        if blur:
            projected = np.diff(ndtr((np.arange(self._size + 1) - 0.5 - places[:, :1]) / blur))
            projected /= projected.sum(axis=1, keepdims=True)
        else:
            lower = np.minimum(places.astype(int), self._size - 2)
            upper_shares = weights * (places - lower)
            cells = (lower + self._size * np.arange(len(values))[:, None]).ravel()
            projected = np.bincount(cells, (weights - upper_shares).ravel(), values.size)
            projected += np.bincount(cells + 1, upper_shares.ravel(), values.size)
        return np.broadcast_to(self._support, values.shape), projected.reshape(values.shape)

    def telling_predictions(self, rows: Sequence[Row], target: Law) -> Array:
        return np.asarray(0.5 * np.sin(target[1].argmax(axis=1)[:, None] + np.arange(self._size)))

    def first_checks(self) -> dict[str, Check]:
        return {"rare-atom": self._check_rare_atom}

    def read(self, rows: Sequence[Row], expected: Law) -> Law:
        self._least = expected[1]
        gradient = self.adapter.gradient(rows, np.zeros((len(rows), self._size)))
        cumulative = np.pad(np.diff(gradient) / np.diff(self._support), ((0, 0), (1, 1)))
        plain, cramer = (self._normalised(each) for each in (-gradient, np.diff(cumulative)))
        return expected[0], cramer if _negative_share(cramer[0]) < min(_negative_share(plain[0]), 0.01) else plain

    def errors(self, rows: Sequence[Row], found: Law, target: Law) -> Array:
        sizes = np.maximum(np.abs(found[1]).max(axis=1), 1)
        return np.asarray(np.abs(found[1] - self._normalised(target[1])).max(axis=1) / sizes / self._tolerance)

    def check_minimum(self, rows: Sequence[Row], target: Law) -> Finding | None:
        exact = target[1]
        halfway = (exact + 1 / self._size) / 2
        at, near = (self.adapter.gradient(rows, np.log(np.maximum(each, 1e-9))) for each in (exact, halfway))
        shares = np.abs(at).max(axis=1) / np.maximum(np.abs(near).max(axis=1), 1e-300)
        if ((near * (1 - exact / halfway)).sum(axis=1) < 0).all():  # the slope on the line from the target
            return Finding("wrong-sign", "the gradient leads away from the target", (str(rows[0]),))
        for row, masses, share in zip(rows, exact, shares, strict=True):
            if share > 4 * self._tolerance:
                evidence = (
                    str(row),
                    f"The prediction is its exact target: {in_words((self._support, masses))}.",
                    f"Expected gradient: 0. Found: {share:.2g} times that halfway to a uniform prediction.",
                )
                advice = "Look for a second softmax, a missing logarithm, label smoothing or another term in the loss."
                return Finding(UNEXPLAINED, "the loss is not least at its target", evidence, advice)
        return None

    def _check_rare_atom(self) -> Finding | None:
        """Under a logarithm the pull on the target's atoms stays as they grow rare. Otherwise it falls with them."""
        row = self.ending("rare-atom", self.value(0.5))
        wanted = np.abs(np.arange(self._size) - self._index(0.5) - 0.5) < 1
        chances = np.array([[0.1], [0.025], [_RARE]])
        predictions = np.log(np.where(wanted, chances, (1 - 2 * chances) / (self._size - 2)))
        common, uncommon, rare = -self.adapter.gradient([row] * 3, predictions)[:, wanted].sum(axis=1)
        if common <= 1e-6 * abs(rare):  # the target is elsewhere, which other cases show
            return None
        expected = common if uncommon > 0.7 * common else common * _RARE / 0.1
        if rare > 0.1 * expected:
            return None
        evidence = (
            str(row),
            f"The prediction gives each of the target's two atoms the probability {_RARE:g}.",
            f"Their gradient is {abs(rare) / expected:.2g} times the expected one.",
        )
        return Finding("dead-gradient", "an atom that has become rare cannot learn", evidence)

    def _index(self, place: float) -> int:
        return round(place * (self._size - 1))

    def _normalised(self, masses: Array) -> Array:
        """Without the constant, known from atoms that should be empty, and the scale, known from the first row."""
        floors = self._least.min(axis=1, keepdims=True)
        empty = np.sort(np.where(self._least > floors + 1e-9, np.nan, masses))
        middles = np.isfinite(empty).sum(axis=1, keepdims=True) // 2
        masses = masses - np.take_along_axis(empty, middles, axis=1)
        largest = np.abs(masses).sum(axis=1).max()
        scale = masses[0].sum() if abs(masses[0].sum()) > 1e-3 * largest else largest or 1
        return np.asarray(masses / scale + floors)


def _negative_share(masses: Array) -> float:
    """Read in the wrong way, a target has masses of both signs."""
    return float(-masses[masses < 0].sum() / (np.abs(masses).sum() or 1))
