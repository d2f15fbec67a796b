"""Fresh nonlinear tasks, in two kinds for each ability. All their operations are exactly rounded."""

import numpy as np

from distlqr.analytic.validation import Array
from distlqr.envs.simulators import Uniforms
from distlqr.envs.simulators.nonlinear import BoxSimulator

from .draws import Draws

Outcomes = tuple[Array, Array, Array]


def _noise(states: Array, uniforms: Uniforms) -> Array:
    """From -1 to 1, with its peak at 0."""
    return np.asarray(uniforms(len(states)) - uniforms(len(states)))


class Ferry(BoxSimulator):
    """A drive to a ferry that boards for a short part of each cycle. The state is the way left, and the cycle's phase.

    Each step costs, so a driver who just misses it pays for a whole cycle more.
    """

    def __init__(self, draw: Draws) -> None:
        self.gamma = draw.number(0.92, 0.96)
        self.tick = draw.number(0.06, 0.1)
        self.boarding = draw.number(0.15, 0.3)
        self.speed = draw.number(0.06, 0.1)
        self.traffic = draw.number(0.7, 1.2)

    def start(self, count: int, uniforms: Uniforms) -> Array:
        return np.column_stack([uniforms(count), uniforms(count)])

    def step(self, states: Array, actions: Array, uniforms: Uniforms) -> Outcomes:
        way, phase = states.T
        way = np.maximum(way - self.speed * (1 + 0.4 * actions[:, 0] + self.traffic * _noise(states, uniforms)), 0)
        phase = phase + self.tick * (1 + 0.5 * _noise(states, uniforms))
        phase = phase - np.floor(phase)
        return np.column_stack([way, phase]), np.ones(len(states)), (way == 0) & (phase < self.boarding)

    def policy(self, states: Array) -> Array:
        """Hurry while the way is long."""
        return np.asarray(np.clip(2 * states[:, :1] - 0.5, -1, 1))


class Docking(BoxSimulator):
    """A craft on a circular track docks if it passes the dock slowly, and otherwise goes round again. A step costs 1.

    The state is its place on the track, and its speed.
    """

    def __init__(self, draw: Draws) -> None:
        self.gamma = draw.number(0.92, 0.96)
        self.limit = draw.number(0.45, 0.6)
        self.brakes = draw.number(0.03, 0.06)
        self.gusts = draw.number(0.08, 0.16)
        self.pace = draw.number(0.13, 0.2)

    def start(self, count: int, uniforms: Uniforms) -> Array:
        return np.column_stack([uniforms(count), 0.25 + 0.75 * uniforms(count)])

    def step(self, states: Array, actions: Array, uniforms: Uniforms) -> Outcomes:
        place, speed = states.T
        speed = np.clip(speed + self.brakes * actions[:, 0] + self.gusts * _noise(states, uniforms), 0.25, 1)
        place = place + self.pace * speed
        docks = (place >= 1) & (speed < self.limit)
        return np.column_stack([place - np.floor(place), speed]), np.ones(len(states)), docks

    def policy(self, states: Array) -> Array:
        """Aim at a speed just under the limit."""
        return np.asarray(np.clip(8 * (self.limit - 0.05 - states[:, 1:]), -1, 1))


class Outbreak(BoxSimulator):
    """An infection dies out, or takes off and runs its course. The state is the shares that are ill and at risk."""

    def __init__(self, draw: Draws) -> None:
        self.gamma = draw.number(0.9, 0.94)
        self.contact = draw.number(0.9, 1.3)
        self.recovery = draw.number(0.2, 0.3)
        self.luck = draw.number(0.25, 0.35)
        self.price = draw.number(20, 200)

    def start(self, count: int, uniforms: Uniforms) -> Array:
        return np.column_stack([0.002 + 0.08 * uniforms(count), 0.3 + 0.6 * uniforms(count)])

    def step(self, states: Array, actions: Array, uniforms: Uniforms) -> Outcomes:
        ill, at_risk = states.T
        infected = np.minimum(self.contact * (1 - 0.3 * actions[:, 0]) * ill * at_risk, at_risk)
        chance = self.luck * np.sqrt(ill) / (1 + 10 * ill) * _noise(states, uniforms)
        later = np.clip((1 - self.recovery) * ill + infected + 2 * chance, 0, 1)
        return np.column_stack([later, at_risk - infected]), self.price * ill, later < 0.001

    def policy(self, states: Array) -> Array:
        """Keep a distance once many are ill."""
        return np.asarray(np.minimum(5 * states[:, :1], 1))


class Delta(BoxSimulator):
    """A raft drifts to where a river parts, and pays its channel's toll from there on to the sea.

    The state is how far down it is, and how far across.
    """

    def __init__(self, draw: Draws) -> None:
        self.gamma = draw.number(0.9, 0.94)
        channels = draw.whole(3, 4)
        self.tolls = draw.number(2, 10) * (draw.some_of(channels, channels) - draw.number(0, 2))
        self.eddies = draw.number(0.12, 0.22)
        self.parting = draw.number(0.4, 0.6)
        self.aim = draw.number(0.2, 0.8)

    def start(self, count: int, uniforms: Uniforms) -> Array:
        return np.column_stack([self.parting * uniforms(count), uniforms(count)])

    def step(self, states: Array, actions: Array, uniforms: Uniforms) -> Outcomes:
        down, across = states.T
        parted = down > self.parting
        drift = 0.04 * actions[:, 0] + self.eddies * _noise(states, uniforms)
        across = np.where(parted, across, np.clip(across + drift, 0, 0.999))
        costs = np.where(parted, self.tolls[(len(self.tolls) * across).astype(int)], 0)
        down = down + 0.04 + 0.04 * uniforms(len(states))
        return np.column_stack([down, across]), costs, down > 1

    def policy(self, states: Array) -> Array:
        return np.asarray(self.aim - states[:, 1:])


class Blaze(BoxSimulator):
    """A fire of size 1 to 512 is fought until it is out, and may flare up. A step costs its size."""

    def __init__(self, draw: Draws) -> None:
        self.gamma = draw.number(0.86, 0.92)
        self.kept = draw.number(0.75, 0.85)
        self.wind = draw.number(0.2, 0.4)
        self.flares = draw.number(0.04, 0.1)
        self.flare = draw.number(2, 3)

    def start(self, count: int, uniforms: Uniforms) -> Array:
        doublings = np.floor(9 * uniforms(count)).astype(int)
        return np.asarray(np.ldexp(1 + uniforms(count), doublings))[:, None]

    def step(self, states: Array, actions: Array, uniforms: Uniforms) -> Outcomes:
        size = states[:, 0]
        growth = self.kept - 0.1 * actions[:, 0] + self.wind * _noise(states, uniforms)
        later = np.minimum(size * np.where(uniforms(len(states)) < self.flares, self.flare, growth), 1000)
        return later[:, None], size, later < 0.5

    def policy(self, states: Array) -> Array:
        """Send more crews to a larger fire."""
        return np.asarray(states / (20 + states))


class Casino(BoxSimulator):
    """A gambler moves between tables whose stakes run from 1 to several hundred. The state is the table, and the form.

    Form drifts back to zero, and sets the chance of a rare, large win.
    """

    def __init__(self, draw: Draws) -> None:
        self.gamma = draw.number(0.8, 0.88)
        self.reach = draw.number(3, 4.5)
        self.memory = draw.number(0.6, 0.9)
        self.chance = draw.number(0.04, 0.1)
        self.odds = draw.number(0.7, 1.3) / self.chance

    def start(self, count: int, uniforms: Uniforms) -> Array:
        return np.column_stack([uniforms(count), 2 * uniforms(count) - 1])

    def step(self, states: Array, actions: Array, uniforms: Uniforms) -> Outcomes:
        table, form = states.T
        root = (1 + self.reach * table) * (1 + self.reach * table)
        wins = uniforms(len(states)) < self.chance * (1 + 0.8 * form)
        table = np.clip(table + 0.04 * actions[:, 0], 0, 1)
        form = np.clip(self.memory * form + 0.5 * _noise(states, uniforms), -1, 1)
        return np.column_stack([table, form]), root * root * (1 - self.odds * wins), np.zeros(len(states), bool)

    def policy(self, states: Array) -> Array:
        """Move up in good form."""
        return states[:, 1:]
