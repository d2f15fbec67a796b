"""Three nonlinear systems. Each takes one action from -1 to 1."""

import numpy as np

from distlqr.analytic.validation import Array

from .base import Simulator, Uniforms


class BoxSimulator(Simulator):
    """Its states stay between `low` and `high`."""

    low: tuple[float, ...]
    high: tuple[float, ...]

    def random_actions(self, count: int, uniforms: Uniforms) -> Array:
        return _between(-1, 1, uniforms(count))[:, None]


def _between(low: float, high: float, draws: Array) -> Array:
    return low + (high - low) * draws


def _triangular(count: int, uniforms: Uniforms) -> Array:
    """Noise from -1 to 1, with its peak at 0."""
    return np.asarray(uniforms(count) - uniforms(count))


class Climb(BoxSimulator):
    """A car in a valley, whose engine is too weak to drive straight out. The state is its position and its speed.

    Each step costs 1, until the car passes position 1. The policy pushes the way that the car is moving, which pumps
    energy into its swing. A car that just fails to get out must swing once more, so the value has cliffs.
    """

    gamma = 0.95
    low = (-1.2, -1.5)
    high = (1.5, 1.5)

    def start(self, count: int, uniforms: Uniforms) -> Array:
        return np.column_stack([_between(-1, 0.9, uniforms(count)), _between(-0.8, 0.8, uniforms(count))])

    def step(self, states: Array, actions: Array, uniforms: Uniforms) -> tuple[Array, Array, Array]:
        position, speed = states.T
        gravity = position * (position * position / 4 - 1)
        gust = 0.25 * _triangular(len(states), uniforms)
        speed = np.clip(speed + 0.3 * (gravity + 0.15 * actions[:, 0] + gust - 0.05 * speed), -1.5, 1.5)
        position = position + 0.3 * speed
        at_wall = position < -1.2
        next_states = np.column_stack([np.where(at_wall, -1.2, position), np.where(at_wall, 0, speed)])
        return next_states, np.ones(len(states)), position >= 1

    def policy(self, states: Array) -> Array:
        return np.asarray(np.clip(5 * states[:, 1:], -1, 1))


class Wells(BoxSimulator):
    """A noisy particle between wells at -1 and 1. The state is its position, and a tilt that lasts for the episode.

    A step in the right well costs about 30, and one in the left next to nothing. The policy pushes gently to the left.
    The cost has a mode for each well, whose weights depend on where the particle starts.
    """

    gamma = 0.9
    low = (-2.0, -0.15)
    high = (2.0, 0.15)

    def start(self, count: int, uniforms: Uniforms) -> Array:
        return np.column_stack([_between(-0.8, 0.8, uniforms(count)), _between(-0.15, 0.15, uniforms(count))])

    def step(self, states: Array, actions: Array, uniforms: Uniforms) -> tuple[Array, Array, Array]:
        position, tilt = states.T
        force = position - position * position * position + tilt + 0.4 * actions[:, 0]
        moved = np.clip(position + 0.3 * force + 0.5 * _triangular(len(states), uniforms), -2, 2)
        costs = 15 * (1 + position / (0.2 + np.abs(position)))
        return np.column_stack([moved, tilt]), costs, np.zeros(len(states), bool)

    def policy(self, states: Array) -> Array:
        return np.full((len(states), 1), -0.1)


class Wealth(BoxSimulator):
    """A fund, of which the action puts a share from none to all in a risky asset. The state is its size.

    Each step pays out 0.1 and a tenth of the fund, as a reward. A fund that cannot pay is ruined, which costs 20 and
    ends the episode. Funds start between 0.5 and 256, so the cost's scale spans orders of magnitude, and both signs.
    """

    gamma = 0.9
    low = (0.0,)
    high = (1e4,)

    def start(self, count: int, uniforms: Uniforms) -> Array:
        doublings = np.floor(9 * uniforms(count)).astype(int) - 1
        return np.asarray(np.ldexp(1 + uniforms(count), doublings))[:, None]

    def step(self, states: Array, actions: Array, uniforms: Uniforms) -> tuple[Array, Array, Array]:
        fund = states[:, 0]
        crash = uniforms(len(states)) < 0.05
        growth = np.where(crash, -0.7, 0.12 + 0.9 * _triangular(len(states), uniforms))
        payment = 0.1 + fund / 10
        left = fund * (1 + (actions[:, 0] + 1) / 2 * growth) - payment
        ruined = left <= 0
        return np.clip(left, 0, 1e4)[:, None], np.where(ruined, 20, -payment), ruined

    def policy(self, states: Array) -> Array:
        """Small funds take more risk."""
        return np.asarray(0.5 + 2 / (4 + states))


NONLINEAR = {"climb": Climb(), "wells": Wells(), "wealth": Wealth()}
