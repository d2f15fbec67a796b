"""Read a quantile loss.

Away from any Huber threshold, the gradient of quantile `i` is `scale * (F(quantile) - level)`, where `F` is the
target's CDF. Quantiles far below and far above give the scale and the level. The gradient's roots give the target.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from distlqr.analytic.validation import Array

from .adapter import Adapter
from .findings import ADVICE, UNEXPLAINED, Finding, UnreadableError
from .reader import Check, Reader
from .rows import GAMMA, Law, Row

_FAR = 1e3
_NEAR = 0.01  # a Huber threshold up to this is taken for none
_PRECISION = 1e-3  # of a target, relative to its size or to 1
_REACH = 1e7  # of the search for a root


class QuantileReader(Reader):
    """For `count` quantiles, at the midpoints or at sampled levels."""

    kind = "quantile"
    advice = (
        "The target is rewards + gamma * (1 - terminated) * the greedy action's quantiles, and the loss compares each "
        "predicted quantile with every one of them."
    )

    def __init__(self, adapter: Adapter, actions: int, count: int) -> None:
        super().__init__(adapter, actions)
        self._count = count
        self._midpoints = (np.arange(count) + 0.5) / count
        self._rng = np.random.default_rng(0)
        self._at_zero = [self.row("levels", 0.0, True, [self.law({0.5: 1})]) for _ in range(2)]
        self._scales = np.ones(count)
        self._threshold = 0.0
        self._has_right_levels = True

    def value(self, place: float) -> float:
        return 20 * place - 10 + 0.37

    def law(self, masses: Mapping[float, float]) -> Law:
        places = np.array([*masses])[np.cumsum([*masses.values()]).searchsorted(self._midpoints)]
        return (20 * places - 10) * (self._unit() if len(masses) > 1 else 1), np.full(self._count, 1 / self._count)

    def spread(self) -> Law:
        """Each atom is far from the next, in Huber thresholds."""
        steps = np.arange(self._count) - self._count // 3
        return self._unit() * steps, np.full(self._count, 1 / self._count)

    def row(self, case: str, reward: float, terminated: bool, laws: Sequence[Law], gamma: float = GAMMA) -> Row:
        levels = self._midpoints
        if "levels" in self.adapter.extras:
            levels = self._rng.permutation(levels + self._rng.uniform(-0.4, 0.4, self._count) / self._count)
        return replace(super().row(case, reward, terminated, laws, gamma), levels=levels)

    def rows(self) -> list[Row]:
        """With wrong levels, only a target without spread can be read."""
        return [row for row in super().rows() if self._has_right_levels or not np.ptp(row.next_values)]

    def telling_predictions(self, rows: Sequence[Row], target: Law) -> Array:
        return self._placed(rows, target[0] + np.linspace(-0.1, 0.13, self._count))

    def first_checks(self) -> dict[str, Check]:
        return {"levels": self._check_levels, "threshold": self._check_threshold}

    def read(self, rows: Sequence[Row], expected: Law) -> Law:
        """By bisection, on a scale that is logarithmic far from 0. A right loss needs only the first bracket."""
        values, weights = expected
        margins = self._margins(expected) / 2
        low, high = values - margins, values + margins
        holds = (self._gradient(rows, low) < 0) & (self._gradient(rows, high) > 0)
        roots = values.copy()
        wrong = np.flatnonzero(~holds.all(axis=1)).tolist()
        if wrong:
            centres = np.zeros((len(wrong), self._count))
            step = np.arcsinh(_REACH)
            while step > _PRECISION / 20:
                step /= 2
                centres -= step * np.where(self._gradient([rows[i] for i in wrong], np.sinh(centres)) > 0, 1, -1)
            roots[wrong] = [self._sharpened(rows[i], each) for i, each in zip(wrong, np.sinh(centres), strict=True)]
        if not self._has_right_levels:  # a level of 0 or 1 has no root
            roots[:] = np.median(roots, axis=1, keepdims=True)
        return roots, weights

    def errors(self, rows: Sequence[Row], found: Law, target: Law) -> Array:
        values, weights = target
        levels = np.array([self._levels(row) for row in rows])
        cumulative = weights.cumsum(axis=1)[:, None, :-1]
        # Where the CDF is flat at a level, every point between two atoms is a root.
        low, high = (
            np.take_along_axis(values, (cumulative < levels[:, :, None] + slack).sum(axis=2), axis=1)
            for slack in (-1e-5, 1e-5)
        )
        return np.asarray((np.maximum(low - found[0], found[0] - high) / self._margins(target)).max(axis=1))

    def check_minimum(self, rows: Sequence[Row], target: Law) -> Finding | None:
        """Each quantile must feel the whole CDF. Pairing it with one atom has the same roots, but is biased."""
        for row, values, weights in zip(rows, *target, strict=True):
            atoms = np.unique(values[weights > 0])
            if row.case != "spread" or len(atoms) < 2:
                continue
            points = np.quantile((atoms[1:] + atoms[:-1]) / 2, [0, 0.3, 0.5, 0.8, 1], method="nearest")
            gradient = self._gradient([row] * len(points), np.repeat(points[:, None], self._count, axis=1))
            found = gradient / self._scales + self._levels(row)
            expected = (values < points[:, None]) @ weights
            errors = np.abs(found - expected[:, None])
            point, atom = np.unravel_index(errors.argmax(), errors.shape)
            if errors.max() > min(0.25 / self._count, 0.01):
                evidence = (
                    str(row),
                    f"The target has mass {expected[point]:.3g} below {points[point]:.4g}. "
                    f"The gradient of quantile {atom} there is as for {found[point, atom].round(4) + 0.0:.3g}.",
                )
                return Finding(UNEXPLAINED, "a quantile is not compared with the whole target", evidence, self.advice)
        return None

    def _check_levels(self) -> Finding | None:
        rows = self._at_zero
        below, above = self._either_side(_FAR)
        scales = above - below
        where = f"{rows[0]} The predicted quantiles are {_FAR:g} below the target, and then as far above it."
        if (scales < 0).all():
            raise UnreadableError(Finding("wrong-sign", "the gradient leads away from the target", (where,)))
        if (scales <= 0).any():
            raise UnreadableError(Finding("dead-gradient", "a quantile far from its target cannot learn", (where,)))
        growth = np.abs(self._either_side(3 * _FAR) - [below, above]) / scales
        if growth.max() > 0.01:
            evidence = where, "The gradient should be the same at three times that distance, and it is not."
            is_square = np.allclose(growth * scales, 2 * np.abs([below, above]), rtol=0.01)
            name, words = ("expectiles", "the error is squared") if is_square else (UNEXPLAINED, "the loss is curved")
            raise UnreadableError(Finding(name, f"{words}, even far from the target", evidence, ADVICE["expectiles"]))
        self._scales = scales[0]
        finding = self._wrong_levels(-below / scales, where)
        self._has_right_levels = finding is None
        return finding

    def _check_threshold(self) -> Finding | None:
        below, above = self._either_side(_NEAR)
        share = float(np.median((above - below) / self._scales))
        if np.median(below) >= 0 or np.median(above) <= 0:  # the target is not at 0, which other cases show
            return None
        where = f"{self._at_zero[0]} The predicted quantiles are {_NEAR:g} from the target."
        if share < 0.99:
            self._threshold = _NEAR / share
        finding = self._wrong_levels(-below / np.maximum(above - below, 1e-300), where)
        if self._has_right_levels and finding:
            self._has_right_levels = False
            return finding
        if not self._threshold:
            return None
        evidence = where, f"Their gradient should be as large as far away. It is {share:.2g} times that."
        words = f"a Huber threshold of {self._threshold:.2g} narrows the spread that is learned"
        return Finding("huber-shrinkage", words, evidence)

    def _wrong_levels(self, found: Array, where: str) -> Finding | None:
        tolerance = min(1e-3, 0.1 / self._count)
        for row, levels in zip(self._at_zero, found, strict=True):
            expected = self._levels(row)
            if np.abs(levels - expected).max() <= tolerance:
                continue
            words = "the quantiles are learned at other levels than theirs"
            if np.ptp(levels) <= tolerance:
                words = "every quantile is learned at the same level, so the spread collapses"
            elif np.abs(levels + expected - 1).max() <= tolerance:
                words = "the levels are reversed"
            evidence = where, f"Expected levels: {_listed(expected)}.", f"Found levels: {_listed(levels)}."
            return Finding("wrong-levels", words, evidence)
        return None

    def _sharpened(self, row: Row, roots: Array) -> Array:
        """Roots that a Huber loss has spread around one of the next state's atoms, put back on it."""
        atoms = np.unique(row.reward + row.gamma * row.next_values)
        nearest = atoms[np.abs(roots[:, None] - atoms).argmin(axis=1)]
        is_blurred = np.ptp(roots) > 2 * self._threshold >= np.abs(nearest - roots).max()
        return np.asarray(nearest if is_blurred else roots)

    def _either_side(self, distance: float) -> Array:
        """The gradients below and above a target at 0."""
        rows = self._at_zero
        places = np.repeat([-distance, distance], len(rows) * self._count).reshape(-1, self._count)
        return self._gradient(rows * 2, places).reshape(2, len(rows), -1)

    def _gradient(self, rows: Sequence[Row], quantiles: Array) -> Array:
        """Here and in the result, each row's quantiles are in the order of their levels."""
        gradient = self.adapter.gradient(rows, self._placed(rows, quantiles))
        return np.take_along_axis(gradient, _order(rows), axis=1)

    def _placed(self, rows: Sequence[Row], quantiles: Array) -> Array:
        """In the order of the loss. Ties are broken, so that a loss that sorts its prediction changes nothing."""
        untied = quantiles + 2.5e-7 * np.abs(quantiles) * (np.arange(self._count) - self._count // 2)
        return np.take_along_axis(untied, _order(rows).argsort(axis=1), axis=1)

    def _levels(self, row: Row) -> Array:
        return np.sort(np.asarray(row.levels))

    def _unit(self) -> float:
        return max(1.0, round(10 * self._threshold))

    def _margins(self, target: Law) -> Array:
        """A Huber loss moves each root a little towards the other atoms, if the target has any."""
        values = target[0]
        gaps = np.diff(values)
        least = np.where(gaps > 1e-9, gaps, np.inf).min(axis=1, keepdims=True)
        moved = np.where(least < np.inf, np.maximum(0.4 * least, 2 * self._threshold), 0)
        return np.asarray(_PRECISION * np.maximum(np.abs(values), 1) + moved)


def _order(rows: Sequence[Row]) -> Array:
    return np.array([np.argsort(np.asarray(row.levels)) for row in rows])


def _listed(levels: Array) -> str:
    shown = [f"{level + 0.0:.3g}" for level in levels]
    return ", ".join(shown if len(shown) <= 5 else [*shown[:3], "...", shown[-1]])
