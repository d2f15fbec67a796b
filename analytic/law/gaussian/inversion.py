"""Tail probabilities from a cumulant generating function `K`, with relative accuracy on both sides.

The real axis is cut into cells by halving. A point `y` belongs to the cell `[lo, hi]` that holds its saddle,
`K'(lo) <= y < K'(hi)`, and a cell is halved until `K` is nearly linear on it. The cell's contour is the
hyperbola `s(t) = lo + a sin(pi/8 + i t)`. Moving `t` by up to `pi/8` off the real line keeps the vertex inside
the cell and the arms between 45 and 90 degrees, where no chi-square term of `K` grows. The trapezoid rule
therefore converges like `exp(-pi^2 / 4h)`, however slowly the characteristic function decays.

Cells do not depend on the state, so all states and points share a few dozen Riccati sweeps. Quantiles come from
Newton's method, and the CVaR from the same integrals.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from distlqr.analytic.validation import EPS, Array

from .generating_function import GeneratingFunction

QUADRATURE_ERROR = 1e-11
_STEP = 0.075
_CURVATURE = 8.0  # the most that K may leave its tangents on a cell, which costs a factor exp(8) of accuracy
_MORE_NODES = 24  # added to a contour that proves too short
_MOST_NODES = 400
_NEGLIGIBLE = np.log(1e-14)
_COMPLEX_STEP = 1e-60
_POINTS = 512  # summed at once, to stay in the processor's cache
_STORE_BYTES = 2**28

Cell = tuple[float, float]


@dataclass
class Tails:
    """For each point, its smaller tail. The three values are to be multiplied by `exp(log_scale)`."""

    upper: Array  # whether the smaller tail is the upper one
    log_scale: Array
    density: Array
    probability: Array
    overshoot: Array  # E (G - y)+ for an upper tail and E (y - G)+ for a lower one

    @classmethod
    def zeros(cls, size: int) -> "Tails":
        """Lower tails of probability zero."""
        return cls(np.zeros(size, bool), np.full(size, -np.inf), *np.ones((3, size)))

    def mass(self, upper: bool) -> Array:
        """The probability above each point if `upper`, and otherwise below it."""
        small = np.minimum(np.exp(self.log_scale + np.log(self.probability)), 1)
        return np.asarray(np.where(self.upper == upper, small, 1 - small))

    def log_mass(self, upper: Array | bool) -> Array:
        """The log of `mass`, without its underflow."""
        small = np.minimum(self.log_scale + np.log(self.probability), 0)
        with np.errstate(divide="ignore"):
            return np.asarray(np.where(self.upper == upper, small, np.log1p(-np.exp(small))))


@dataclass
class _Job:
    """The points to integrate on one cell's contour, and a guess of the nodes that it needs."""

    cell: Cell
    points: Array
    slope: Array  # K'(lo) for every state
    nodes: int


class Inversion:
    """Inverts the law of `(G - base) / unit`, and caches its sweeps.

    They are cached as matrices, which serve any state. Given `states`, only their values there are cached, which for a
    large plant take far less memory.
    """

    _states: Array | None = None  # for pickles of releases that had no `states`

    def __init__(self, generating_function: GeneratingFunction, unit: float, states: Array | None = None) -> None:
        self._function = generating_function
        self._unit = unit
        self._states = states
        self._real: dict[float, Array | None] = {}
        self._contours: dict[Cell, Array] = {}

    def forget(self) -> None:
        self._real.clear()
        self._contours.clear()

    def readers(self, x: Array, which: slice) -> Array:
        """Rows whose product with a cached sweep is its value at each of `x[which]`."""
        if self._states is not None:
            return np.eye(len(x[which]), len(x), which.start)
        return np.asarray(x[which, :, None] * x[which, None, :]).reshape(len(x[which]), -1)

    def tails(self, readers: Array, base: Array, rows: Array, y: Array, cutoffs: tuple[float, float]) -> Tails:
        """The tails at `y[i]` for the state of `readers[rows[i]]`.

        A lower or upper tail whose log is surely below its entry in `cutoffs` is returned as zero.
        """
        if sum(D.nbytes for D in (*self._contours.values(), *self._real.values()) if D is not None) > _STORE_BYTES:
            self.forget()
        result = Tails.zeros(len(y))
        jobs = list(self._assign_cells(readers, base, rows, y, cutoffs, result))
        batch_size = max(1, _STORE_BYTES // (16 * _MOST_NODES * readers.shape[1]))
        for start in range(0, len(jobs), batch_size):
            batch = jobs[start : start + batch_size]
            wanted = {job.cell: job.nodes for job in batch}
            while batch:
                self._extend(wanted)
                batch = [job for job in batch if not self._integrate(job, readers, rows, y, result)]
                wanted = {job.cell: self._contours[job.cell].shape[1] + _MORE_NODES for job in batch}
        return result

    def _assign_cells(
        self, readers: Array, base: Array, rows: Array, y: Array, cutoffs: tuple[float, float], result: Tails
    ) -> Iterator[_Job]:
        """Halve cells until each point lies in a nearly linear one. Points that need no contour go into `result`."""

        @cache
        def value_and_slope(c: float) -> tuple[Array, Array]:
            """`K(c)` and `K'(c)` for every state."""
            D = self._real.get(c)
            if D is None:
                return np.full(len(base), np.inf), np.full(len(base), np.inf)
            value, slope = (readers @ D).T
            return value, slope / _COMPLEX_STEP

        pending: list[tuple[Cell, Array]] = [((-np.inf, np.inf), np.arange(len(y)))]
        while pending:
            self._evaluate_midpoints([cell for cell, _ in pending])
            halves = []
            for (lo, hi), points in pending:
                c = _middle(lo, hi)
                right = y[points] >= value_and_slope(c)[1][rows[points]]
                if c == 0:
                    result.upper[points] = right
                halves += [((lo, c), points[~right]), ((c, hi), points[right])]
            pending = []
            for (lo, hi), points in halves:
                inner = lo if lo >= 0 else hi  # the end nearer to zero
                with np.errstate(over="ignore"):
                    chernoff = value_and_slope(inner)[0][rows[points]] - inner * y[points]
                keep = chernoff > cutoffs[lo >= 0]
                if lo < 0:  # drop the points that are nearer to the least cost than rounding can tell
                    keep &= (-hi * EPS * base[rows[points]] < 0.02) & (-hi < 2.0**110)
                points = points[keep]
                if hi - lo < 1e-13 * abs(inner):  # so far out that Chernoff's bound is the log to rounding
                    result.log_scale[points] = chernoff[keep]
                    result.density[points] = abs(inner)
                    continue
                K_lo, slope_lo = value_and_slope(lo)
                K_hi, slope_hi = value_and_slope(hi)
                with np.errstate(invalid="ignore"):  # how far K leaves the tangent at each end, for every state
                    low_gap = K_hi - K_lo - slope_lo * (hi - lo)
                    high_gap = slope_hi * (hi - lo) - K_hi + K_lo
                    flat = (np.maximum(low_gap, high_gap) <= _CURVATURE)[rows[points]]
                if flat.any():
                    states = rows[points[flat]]
                    flattest = states[low_gap[states].argmin()]
                    yield _Job((lo, hi), points[flat], slope_lo, _likely_nodes(low_gap[flattest], high_gap[flattest]))
                if not flat.all():
                    pending.append(((lo, hi), points[~flat]))

    def _evaluate_midpoints(self, cells: list[Cell]) -> None:
        """Cache `K` and `K'` at the cells' midpoints, and at those of their next halves, which cost little more."""
        cells = [cell for cell in cells if _middle(*cell) not in self._real]
        if not cells:
            return
        size = self._function.chain.last.base.size
        # Each octave outwards deepens the sweep, so a long horizon looks less far ahead.
        octaves = np.clip(-30 * np.log2(self._function.chain.body.discount), 1, 8)
        farthest = 2**octaves * max(4, *(abs(_middle(*cell)) for cell in cells))
        wanted: list[float] = []
        while not wanted or (len(wanted) + len(cells) <= 4096 // size and len(wanted) < 60):
            middles = [_middle(*cell) for cell in cells]
            wanted += middles
            cells = [half for (lo, hi), c in zip(cells, middles, strict=True) for half in ((lo, c), (c, hi))]
            cells = [cell for cell in cells if abs(_middle(*cell)) <= farthest]
        D, valid = self._function((np.array(wanted) + 1j * _COMPLEX_STEP) / self._unit, self._states)
        for c, form, finite in zip(wanted, D.T, valid, strict=True):
            self._real[c] = np.stack([form.real, form.imag], axis=1) if finite or c <= 0 else None

    def _extend(self, wanted: dict[Cell, int]) -> None:
        """Make sure that each cell's contour has the wanted number of nodes."""
        have = {cell: self._contours[cell].shape[1] if cell in self._contours else 0 for cell in wanted}
        fresh = {cell: _nodes(cell, count)[0][have[cell] :] for cell, count in wanted.items() if count > have[cell]}
        if not fresh:
            return
        D, _ = self._function(np.concatenate(list(fresh.values())) / self._unit, self._states)
        parts = np.split(D, np.cumsum([len(s) for s in fresh.values()])[:-1], axis=1)
        for cell, part in zip(fresh, parts, strict=True):
            self._contours[cell] = np.hstack([self._contours[cell], part]) if have[cell] else part.copy()

    def _integrate(self, job: _Job, readers: Array, rows: Array, y: Array, result: Tails) -> bool:
        """Fill in the cell's points, or return False if its contour is too short."""
        D = self._contours[job.cell]
        s, ds = _nodes(job.cell, D.shape[1])
        states, state_of_point = np.unique(rows[job.points], return_inverse=True)
        K = (readers[states] @ D.view(float)).view(complex)
        offset = K[:, 0].real
        K = K - offset[:, None]
        # The integrand decays slowest at the cell's lowest y.
        log_size = K.real - np.outer(job.slope[states], s.real - s.real[0]) + np.log(np.abs(ds / ds[0]))
        negligible = np.logical_or.accumulate(~(log_size >= _NEGLIGIBLE), axis=1)
        if not negligible[:, -1].all() and len(s) < _MOST_NODES:
            return False
        count = int((~negligible).sum(axis=1).max())
        s = s[:count]
        ds = ds[:count]
        magnitudes = np.where(negligible, -np.inf, K.real)[:, :count]
        half_phases = np.nan_to_num(K.imag[:, :count]) / 2
        weights = (_STEP / np.pi) * np.stack([ds, np.sign(s.real[0]) * ds / s, ds / s**2], axis=1)
        for start in range(0, len(job.points), _POINTS):
            here = job.points[start : start + _POINTS]
            state = state_of_point[start : start + _POINTS]
            # One tangent gives both sine and cosine, and NumPy vectorises it.
            tangent = np.tan(half_phases[state] - y[here, None] * (s.imag / 2))
            squared = tangent * tangent
            magnitude = np.exp(magnitudes[state] - y[here, None] * (s.real - s.real[0])) / (1 + squared)
            sums = (magnitude * tangent) @ (2 * weights.real) + (magnitude * (1 - squared)) @ weights.imag
            result.density[here], result.probability[here], result.overshoot[here] = np.maximum(sums, 1e-300).T
            result.log_scale[here] = offset[state] - y[here] * s.real[0]
        return True


def _middle(lo: float, hi: float) -> float:
    """Where a cell is split. Unbounded cells give up one octave at a time."""
    if np.isinf(hi):
        return 0.0 if np.isinf(lo) else max(2 * lo, 4.0)
    return min(2 * hi, -4.0) if np.isinf(lo) else (lo + hi) / 2


def _likely_nodes(low_gap: float, high_gap: float) -> int:
    """The number of nodes that a gamma law with these gaps from its tangents needs. Too few cost one more sweep."""
    low_gap = max(low_gap, 1e-3)
    high_gap = max(high_gap, 1e-3)
    reach = np.clip(1 - (low_gap / high_gap) ** 1.5, 1e-3, 0.99)  # the cell's share of the way to the singularity
    w = reach * _nodes((0.0, 1.0), 120)[0]
    size = (low_gap + high_gap) * (1 - reach) / reach**2 * (-np.log(1 - w) - w).real
    return 4 + int(np.count_nonzero(size > 1.3 * _NEGLIGIBLE))


def _nodes(cell: Cell, count: int) -> tuple[Array, Array]:
    """The first nodes `s(t)` on the upper arm of a cell's hyperbola, and `s'(t)`."""
    lo, hi = cell
    angle = np.pi / 8 + 1j * _STEP * (np.arange(count) + 0.5)
    scale = 1.2 * (hi - lo)
    return lo + scale * np.sin(angle), 1j * scale * np.cos(angle)
