"""Nonlinear development tasks. Each takes one action from -1 to 1."""

import numpy as np
from scipy.special import expit, ndtri

from distlqr.analytic.validation import Array
from distlqr.envs.simulators import Uniforms
from distlqr.envs.simulators.nonlinear import BoxSimulator


def normal(count: int, uniforms: Uniforms) -> Array:
    return np.asarray(ndtri(uniforms(count).clip(1e-12)))


def box(count: int, uniforms: Uniforms, *ranges: tuple[float, float]) -> Array:
    return np.column_stack([low + (high - low) * uniforms(count) for low, high in ranges])


def never(states: Array) -> Array:
    return np.zeros(len(states), bool)


class Swing(BoxSimulator):
    """A pendulum in gusts, under a rule that swings it up and then holds it. The state is its angle and its speed."""

    gamma = 0.94

    def start(self, count: int, uniforms: Uniforms) -> Array:
        return box(count, uniforms, (-np.pi, np.pi), (-2, 2))

    def step(self, states: Array, actions: Array, uniforms: Uniforms) -> tuple[Array, Array, Array]:
        angle, speed = states.T
        costs = 2 * (1 - np.cos(angle)) + 0.05 * speed**2
        torque = 5 * actions[:, 0] + 4 * normal(len(states), uniforms)
        speed = np.clip(speed + 0.08 * (10 * np.sin(angle) + torque), -9, 9)
        return np.column_stack([angle + 0.08 * speed, speed]), costs, never(states)

    def policy(self, states: Array) -> Array:
        angle, speed = states.T
        missing_energy = 10 * (1 - np.cos(angle)) - speed**2 / 2
        upright = expit(20 * (np.cos(angle) - 0.8))
        holding = -4 * np.sin(angle) - speed
        return np.asarray(np.clip(upright * holding + (1 - upright) * np.tanh(speed * missing_energy), -1, 1)[:, None])

    def state_rows(self, states: Array) -> Array:
        return np.column_stack([np.cos(states[:, 0]), np.sin(states[:, 0]), states[:, 1]])


class Ledge(BoxSimulator):
    """A walk along a ledge, at a cost of 1 a step. A fall costs 40, and the ledge narrows at once half way along."""

    gamma = 0.93

    def start(self, count: int, uniforms: Uniforms) -> Array:
        return box(count, uniforms, (0, 1), (0.05, 1))

    def step(self, states: Array, actions: Array, uniforms: Uniforms) -> tuple[Array, Array, Array]:
        along = states[:, 0] + 0.05 + 0.03 * uniforms(len(states))
        inward = np.minimum(states[:, 1] + 0.05 * actions[:, 0] + 0.03 * normal(len(states), uniforms), 1)
        fell = inward < np.where(along > 0.5, 0.55, 0)
        return np.column_stack([along, inward]), np.where(fell, 40.0, 1.0), fell | (along > 1)

    def policy(self, states: Array) -> Array:
        return np.asarray(np.clip(6 * (0.75 - states[:, 1:]), -1, 1))


class Gate(BoxSimulator):
    """A boat drifts down a river with eddies. The only reward is 1, for leaving through a narrow gate."""

    gamma = 0.97

    def start(self, count: int, uniforms: Uniforms) -> Array:
        return box(count, uniforms, (0, 1), (-1, 1))

    def step(self, states: Array, actions: Array, uniforms: Uniforms) -> tuple[Array, Array, Array]:
        down, across = states.T
        eddy = 0.05 * np.sin(7 * down + 2 * across)
        across = np.clip(across + eddy + 0.07 * actions[:, 0] + 0.06 * normal(len(states), uniforms), -1.5, 1.5)
        down = down + 0.04 + 0.04 * uniforms(len(states))
        left = down > 1
        return np.column_stack([down, across]), -1.0 * (left & (np.abs(across) < 0.12)), left

    def policy(self, states: Array) -> Array:
        return np.asarray(np.clip(-4 * states[:, 1:], -1, 1))


class Storm(BoxSimulator):
    """A damped mass on a stiffening spring. The third state lasts for the episode, and sets the size of the noise."""

    gamma = 0.88

    def start(self, count: int, uniforms: Uniforms) -> Array:
        return box(count, uniforms, (-1.5, 1.5), (-1, 1), (0, 1))

    def step(self, states: Array, actions: Array, uniforms: Uniforms) -> tuple[Array, Array, Array]:
        position, speed, weather = states.T
        gust = 0.0025 * 200**weather * normal(len(states), uniforms)
        speed = speed + 0.25 * (actions[:, 0] - position - 0.3 * position**3 - 0.4 * speed) + gust
        moved = np.clip(position + 0.25 * speed, -4, 4)
        return np.column_stack([moved, speed, weather]), 3 * np.tanh(position) + 1, never(states)

    def policy(self, states: Array) -> Array:
        return np.asarray(np.tanh(-0.5 * states[:, 1:2]))


class Colony(BoxSimulator):
    """A harvested colony that may boom or die out. The state is its size, at first 0.02 to 50, and the season."""

    gamma = 0.92

    def start(self, count: int, uniforms: Uniforms) -> Array:
        return np.column_stack([0.02 * 2500 ** uniforms(count), uniforms(count)])

    def step(self, states: Array, actions: Array, uniforms: Uniforms) -> tuple[Array, Array, Array]:
        size, season = states.T
        harvest = (0.12 + 0.1 * actions[:, 0]) * size
        growth = np.exp(0.2 * season + 0.35 * normal(len(states), uniforms))
        size = np.minimum((size - harvest) * growth, 5000)
        season = 0.7 * season + 0.3 * uniforms(len(states))
        died = size < 0.01
        return np.column_stack([size, season]), 3.0 * died - harvest, died

    def policy(self, states: Array) -> Array:
        return np.asarray(np.tanh(states[:, :1] / 10 - 0.3))
