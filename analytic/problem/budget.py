"""The policy of least CVaR for a plant with one state, by dynamic programming over the state and the budget.

The least mean cost is `V(x) = P (x - centre)^2` and a constant. An action matters through `e`, the mean of the next
state less `centre`, and moving `e` by `s` from the mean-optimal action's adds `h s^2` to the mean. With `w` the centred
noise and `b` the next budget less its mean `V`, the least `E (G - budget)+` before and after the action are

    before(e, b) = min over s of after(e + s, b - h s^2 / gamma),
    after(e, b)  = gamma E before(a (e + w) + shift, (b - P (2 e w + w^2 - Var w)) / gamma).

Both are tabulated in units of the cost's deviation at `e`, in which they change slowly with `e`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from distlqr.analytic import validation
from distlqr.analytic.law import CVaRPolicy, NoiseStream, Stage, checked_budgets, warn_if_missed
from distlqr.analytic.noise import Noise
from distlqr.analytic.validation import Array

from .closed_loop import ClosedLoop
from .gains import minimiser

MAX_GAMMA = 0.995
_DRAWS = 2**20
_MEAN_WEIGHT = 1e-4  # of the mean beside the CVaR, so that an ample budget is not wasted
_POOR = 0.1  # the error in deviations that warns
_GOLDEN = (np.sqrt(5) - 1) / 2


class _Plant:
    """The figures of the module's equations, from the loop of least mean cost."""

    def __init__(self, loop: ClosedLoop) -> None:
        problem = loop.problem
        self.loop = loop
        self.gamma = gamma = loop.gamma
        self.P = P = float(loop.P[0, 0])
        self.a = a = float(loop.A[0, 0])
        self.noise_variance = variance = float(problem.noise.cov[0, 0])
        drift = float(problem.noise.moments().mean[0])
        self.centre = -gamma * a * drift / (1 - gamma * a)
        self.least_mean = float(loop.moments([self.centre])[0])
        self.shift = (a - 1) * self.centre + float(problem.B[0] @ loop.offset) + drift
        hessian = problem.R + gamma * P * problem.B.T @ problem.B
        direction = -minimiser(hessian, problem.B.T)[:, 0]
        reach = float(problem.B[0] @ direction)
        self.direction = direction / (reach or 1.0)  # the cheapest action that moves `e` by 1
        self.h = 1 / reach if reach else None
        # The variance of the cost, if the noise were normal, is `slope * e^2 + floor`.
        self._slope = 4 * P**2 * variance / (1 - gamma**2 * a**2)
        later = gamma**2 * self._slope * (a**2 * variance + self.shift**2)
        self._floor = (2 * P**2 * variance**2 + later) / (1 - gamma**2)

    def deviation(self, e: Array) -> Array:
        return np.asarray(np.sqrt(self._slope * e**2 + self._floor))

    def mean(self, x: Array) -> Array:
        return self.least_mean + self.P * (x - self.centre) ** 2

    def next_mean(self, x: Array) -> Array:
        """`e` under the mean-optimal action."""
        return self.a * (x - self.centre) + self.shift


class _Grid:
    """Nodes for `e` and for the budget in deviations. `fineness` is in proportion to their numbers."""

    def __init__(self, plant: _Plant, first_e: float, fineness: int) -> None:
        unit = np.sqrt(plant.noise_variance)
        farthest = np.arcsinh(30 + 3 * max(abs(first_e), abs(plant.shift)) / unit)
        self.plant = plant
        self._es = unit * np.sinh(np.linspace(-farthest, farthest, 48 * fineness + 1))
        self._zs = 2 * np.tan(np.linspace(-np.pi / 2, np.pi / 2, 110 * fineness + 3)[1:-1])
        self.e, z = (each.ravel() for each in np.meshgrid(self._es, self._zs, indexing="ij"))
        self.units = plant.deviation(self.e)
        self.b = z * self.units

    def corners(self, e: Array, b: Array) -> tuple[Array, Array]:
        """The four nodes around each point, or at the nearest edge, and their weights, along a first axis."""
        i, p = _cells(self._es, e)
        j, q = _cells(self._zs, b / self.plant.deviation(e))
        first = i * len(self._zs) + j
        nodes = np.stack([first, first + 1, first + len(self._zs), first + len(self._zs) + 1])
        return nodes, np.stack([(1 - p) * (1 - q), (1 - p) * q, p * (1 - q), p * q])

    def read(self, table: Array, e: Array, b: Array) -> Array:
        nodes, weights = self.corners(e, b)
        return np.asarray((table[nodes] * weights).sum(axis=0))

    def excess(self, table: Array, e: Array, b: Array) -> Array:
        """`before` or `after` at any points, from its table in deviations."""
        units = self.plant.deviation(e)
        return np.asarray(units * self.read(table, e, b) + self.shortfall(units, b))

    def shortfall(self, units: Array, b: Array) -> Array:
        """How far budgets are under the grid, where each unit less is a unit more of excess."""
        return np.asarray(np.maximum(self._zs[0] * units - b, 0))


def _cells(nodes: Array, points: Array) -> tuple[Array, Array]:
    cells = nodes[1:-1].searchsorted(points)
    return cells, ((points - nodes[cells]) / (nodes[cells + 1] - nodes[cells])).clip(0, 1)


@dataclass(frozen=True, eq=False, repr=False)
class PlantPolicy(CVaRPolicy):
    """The mean-optimal action, and a move of `e` that is read from a table. Without a grid there is no move."""

    _plant: _Plant
    _grid: _Grid | None = None
    _moves: Array | None = None  # in deviations of the cost, so that they grow with `e` beyond the grid

    def act(self, observations: ArrayLike, budgets: ArrayLike) -> Array:
        """An action for each row of `observations` and budget."""
        plant = self._plant
        states = validation.points("observations", observations, 1)
        x = states[..., 0]
        b = (checked_budgets(budgets, x.shape) - plant.mean(x)) / plant.gamma
        actions = states @ plant.loop.K.T + plant.loop.offset
        if self._grid is not None and self._moves is not None:
            e = plant.next_mean(x)
            actions += np.multiply.outer(plant.deviation(e) * self._grid.read(self._moves, e, b), plant.direction)
        return np.asarray(actions)


def least_cvar(loop: ClosedLoop, x0: Array | Noise, level: float, seed: int) -> CVaRPolicy:
    """`loop` is that of least mean cost. The error is the change from a grid half as fine, with other draws."""
    if loop.gamma > MAX_GAMMA:
        raise ValueError(f"gamma is {loop.gamma}, past the limit of {MAX_GAMMA} for the least CVaR")
    if np.isinf(loop.noise.cov).any():
        raise ValueError("the noise has no variance, so every policy has infinite CVaR")
    plant = _Plant(loop)
    rng = np.random.default_rng(seed)
    starts, shares = _starts(x0, rng)
    means = plant.mean(starts)
    mean = float(shares @ means)
    e = plant.next_mean(starts)
    deviation = float(np.sqrt(shares @ ((plant.gamma * plant.deviation(e)) ** 2 + (means - mean) ** 2)))
    if level == 0 or deviation == 0:
        return PlantPolicy(level, plant.gamma, mean, mean, 0.0, plant)
    budgets = mean + deviation * np.sinh(np.linspace(-3, 6, 8001 if len(starts) == 1 else 801))
    if plant.noise_variance == 0:  # the mean-optimal policy then has the least cost from every start
        cvar = (budgets + np.maximum(means - budgets[:, None], 0) @ shares / (1 - level)).min()
        return PlantPolicy(level, plant.gamma, mean, float(cvar), 0.01 * deviation, plant)
    b = ((budgets[:, None] - means) / plant.gamma).ravel()
    cvars = []
    for fineness in (1, 2):
        grid = _Grid(plant, float(np.abs(e).max()), fineness)
        after, moves = _solve(grid, *_quadrature(loop.noise, 0.3 / fineness, rng), level)
        excesses = _best_moves(grid, after, np.tile(e, len(budgets)), b, level)[1].reshape(len(budgets), -1)
        objective = budgets + plant.gamma * excesses @ shares / (1 - level)
        cvars.append(float(objective.min()))
    error = abs(cvars[1] - cvars[0]) + 2e-3 * deviation
    warn_if_missed(error, _POOR * deviation, "the grid is too coarse for this plant, discount and level")
    budget = float(budgets[objective.argmin()])
    return PlantPolicy(level, plant.gamma, budget, cvars[1], error, plant, grid, moves / grid.units)


def _starts(x0: Array | Noise, rng: np.random.Generator) -> tuple[Array, Array]:
    """First states and their weights."""
    if not isinstance(x0, Noise):
        return x0, np.ones(1)
    if x0.dim not in (None, 1) or np.isinf(x0.cov).any():
        raise ValueError(f"x0 must be one state, or a law of one state that has a variance; found {x0!r:.60}")
    values, weights = _quadrature(x0, 0.1, rng) if x0.cov.any() else (np.zeros(1), np.ones(1))
    return values + x0.moments().mean[0], weights


def _quadrature(noise: Noise, spacing: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Values and weights for the centred noise: two for each bin of its draws, with the bin's mean and variance."""
    variance = noise.cov[0, 0]
    draws = next(NoiseStream([Stage(np.eye(1), np.eye(1), 1.0, noise)], rng).take(_DRAWS))[:, 0]
    draws = draws - draws.mean()
    _, bins, counts = np.unique(
        np.rint(np.arcsinh(draws / np.sqrt(variance)) / spacing), return_inverse=True, return_counts=True
    )
    means = np.bincount(bins, draws) / counts
    spreads = np.sqrt(np.bincount(bins, (draws - means[bins]) ** 2) / counts)
    values = np.column_stack([means - spreads, means + spreads]).ravel()
    weights = counts.repeat(2) / (2 * _DRAWS)
    # Heavy tails hold some of the variance beyond any draw. It goes to the farthest value.
    far = np.abs(values).argmax()
    missing = max(variance - weights @ values**2, 0)
    values[far] = np.copysign(np.sqrt(values[far] ** 2 + missing / weights[far]), values[far])
    return values - weights @ values, weights


def _solve(grid: _Grid, noise: Array, weights: Array, level: float) -> tuple[Array, Array]:
    """The table of `after`, and the best move at each node, by modified policy iteration."""
    plant = grid.plant
    gamma = plant.gamma
    e = grid.e[:, None]
    next_e = plant.a * (e + noise) + plant.shift
    next_b = (grid.b[:, None] - plant.P * (2 * e * noise + noise**2 - weights @ noise**2)) / gamma
    chance, by_chance = _reader(grid, next_e, next_b, gamma * weights)
    after = np.maximum(-grid.b / grid.units, 0)
    moves = np.zeros(len(after))
    for _ in range(40):
        moved_b = grid.b - (plant.h or 0) * moves**2 / gamma
        choice, by_choice = _reader(grid, (grid.e + moves)[:, None], moved_b[:, None], np.ones(1))
        previous = after
        for _ in range(int(np.ceil(0.75 / (1 - gamma)))):
            after = chance @ (choice @ after + by_choice) + by_chance
        moves = _best_moves(grid, after, grid.e, grid.b, level)[0]
        if np.abs(after - previous).max() < 2e-4 * (1 - level):
            break
    return after, moves


def _reader(grid: _Grid, e: Array, b: Array, weights: Array) -> tuple[sparse.csr_array, Array]:
    """A matrix and a constant that take a table to its weighted sum over each node's row of points."""
    nodes, shares = grid.corners(e, b)
    units = grid.plant.deviation(e)
    entries = shares * (weights * units / grid.units[:, None])
    by_row = (entries.swapaxes(0, 1).ravel(), nodes.swapaxes(0, 1).ravel(), np.arange(len(e) + 1) * 4 * len(weights))
    matrix = sparse.csr_array(by_row, shape=(len(e), len(e)))
    return matrix, grid.shortfall(units, b) @ weights / grid.units


def _best_moves(grid: _Grid, after: Array, e: Array, b: Array, level: float) -> tuple[Array, Array]:
    """The best `s` at each point, and `before` there. The excess is convex in `s`, so a golden section finds it."""
    plant = grid.plant
    if plant.h is None:
        return np.zeros(len(e)), grid.excess(after, e, b)
    price = plant.h / plant.gamma

    def objective(s: Array) -> Array:
        return np.asarray(grid.excess(after, e + s, b - price * s**2) + _MEAN_WEIGHT * (1 - level) * price * s**2)

    far = np.abs(e) + 4 * np.sqrt(plant.noise_variance)
    near = -far
    best = near + _GOLDEN * (far - near)
    least = objective(best)
    for _ in range(24):
        # `best` is the golden point on the side of `far`, and the trial is its mirror image.
        trial = far + _GOLDEN * (near - far)
        value = objective(trial)
        better = value < least
        near, far = np.where(better, near, far), np.where(better, best, trial)
        best = np.where(better, trial, best)
        least = np.minimum(value, least)
    return best, grid.excess(after, e + best, b - price * best**2)
