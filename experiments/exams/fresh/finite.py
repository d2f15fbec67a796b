"""Fresh finite tasks, in two kinds for each ability. Each is evaluated under its optimal policy."""

from collections.abc import Callable

import numpy as np

from distlqr.envs.simulators import TableSimulator
from distlqr.envs.simulators.tables import Outcome

from .draws import Draws

_SWEEPS = 400


def _solved(outcomes: Callable[[int, int], list[Outcome]], states: int, actions: int, gamma: float) -> TableSimulator:
    """Value iteration adds in a fixed order, so that tied actions fall the same way on any processor."""
    table = np.array([[outcomes(state, action) for action in range(actions)] for state in range(states)], float)
    chances, next_states, rewards, terminated = np.moveaxis(table, (3, 2), (0, 1))
    values = np.zeros((states, actions))
    for _ in range(_SWEEPS):
        later = values.max(axis=1)[next_states.astype(int)]
        values = np.cumsum(chances * (rewards + gamma * (1 - terminated) * later), axis=0)[-1]
    pairs = np.indices((states, actions)).reshape(2, -1).T
    return TableSimulator(table, values.argmax(axis=1), np.arange(states), pairs, gamma, 0.0)


def lock(draw: Draws) -> TableSimulator:
    """A combination lock. A wrong key mostly sets it back, any key may jam it, and opening it earns 1."""
    length = draw.whole(10, 16)
    keys = [draw.whole(0, 2) for _ in range(length)]
    jams = draw.numbers(0.02, 0.07, length)
    advance = draw.number(0.65, 0.85)
    setback = draw.whole(1, 2)

    def outcomes(state: int, action: int) -> list[Outcome]:
        forward = (1 - jams[state]) * (advance if action == keys[state] else 0.25)
        opens = state == length - 1
        return [
            (forward, min(state + 1, length - 1), float(opens), opens),
            (1 - jams[state] - forward, max(state - setback, 0), 0.0, False),
            (jams[state], state, 0.0, True),
        ]

    return _solved(outcomes, length, 3, draw.number(0.93, 0.97))


def match(draw: Draws) -> TableSimulator:
    """A match to some points, and winning it earns 1. Bold play wins a rally more often, but can lose two points."""
    points = draw.whole(8, 10)
    careful = draw.number(0.3, 0.4)
    bold = draw.number(0.5, 0.6)

    def outcomes(state: int, action: int) -> list[Outcome]:
        def rally(chance: float, gained: int, lost: int) -> Outcome:
            ours = state // points + gained
            theirs = state % points + lost
            ends = max(ours, theirs) >= points
            return chance, state if ends else ours * points + theirs, float(ours >= points), ends

        if action:
            return [rally(bold, 1, 0), rally(0.75 - bold, 0, 1), rally(0.25, 0, 2)]
        return [rally(careful, 1, 0), rally(0.4, 0, 1), rally(0.6 - careful, 0, 0)]

    return _solved(outcomes, points * points, 2, draw.number(0.93, 0.97))


def dam(draw: Draws) -> TableSimulator:
    """A reservoir earns from the water that it releases, and more when it is high. Then it is likelier to burst."""
    levels = draw.whole(16, 30)
    rain = draw.number(0.5, 0.7)
    risk = draw.number(0.004, 0.01)
    damage = draw.whole(100, 300)

    def outcomes(level: int, release: int) -> list[Outcome]:
        height = level / levels
        bursts = risk * (0.2 + height * height)
        earned = min(release, level) * (1 + height)
        left = max(level - release, 0)
        return [
            (bursts, 0, -damage, False),
            ((1 - bursts) * rain, min(left + 2, levels - 1), earned, False),
            ((1 - bursts) * (1 - rain), left, earned, False),
        ]

    return _solved(outcomes, levels, 3, draw.number(0.88, 0.92))


def courier(draw: Draws) -> TableSimulator:
    """A round of ever dearer stops. Speed skips some, and makes the crash that ends it all likelier."""
    stops = draw.whole(30, 42)
    tolls = draw.numbers(0, 1, stops) + draw.number(4, 8) * np.arange(stops) / stops
    risks = draw.numbers(1, 4, stops) / 1000
    damage = draw.whole(100, 300)

    def outcomes(stop: int, speed: int) -> list[Outcome]:
        crashes = risks[stop] * (1 + speed / 2)
        return [
            (crashes, stop, -damage, True),
            ((1 - crashes) * 0.8, (stop + 1 + speed) % stops, -tolls[stop], False),
            ((1 - crashes) * 0.2, stop, -tolls[stop], False),
        ]

    return _solved(outcomes, stops, 3, draw.number(0.88, 0.92))


def queues(draw: Draws) -> TableSimulator:
    """One server and two queues. Each waiting job costs, and one that finds its queue full costs more."""
    size = draw.whole(16, 22)
    arrivals = draw.numbers(0.15, 0.25, 2)
    prices = draw.numbers(0.05, 0.2, 2)
    refusal = draw.number(5, 15)

    def outcomes(state: int, served: int) -> list[Outcome]:
        lengths = divmod(state, size)
        waiting = prices[0] * lengths[0] + prices[1] * lengths[1]

        def change(chance: float, queue: int, jobs: int) -> Outcome:
            length = lengths[queue] + jobs
            moved = min(max(length, 0), size - 1) - lengths[queue]
            return chance, state + moved * (1 if queue else size), -waiting - refusal * (length >= size), False

        return [change(arrivals[0], 0, 2), change(arrivals[1], 1, 2), change(1 - arrivals[0] - arrivals[1], served, -1)]

    return _solved(outcomes, size * size, 2, draw.number(0.85, 0.9))


def chase(draw: Draws) -> TableSimulator:
    """A chase on a torus, seen from the quarry, at a cost for each step. The quarry may dodge, or leap away."""
    size = draw.whole(16, 21)
    dodge = draw.number(0.1, 0.2)
    leap = draw.number(0.03, 0.08)
    distance = draw.whole(3, 6)
    prize = draw.whole(5, 20)
    moves = [(0, 1), (1, 0), (0, -1), (-1, 0)]

    def outcomes(state: int, action: int) -> list[Outcome]:
        def move(chance: float, turn: int, steps: int) -> Outcome:
            down, across = moves[(action + turn) % 4]
            reached = (state // size + steps * down) % size * size + (state + steps * across) % size
            return chance, reached, prize if reached == 0 else -1.0, reached == 0

        return [move(1 - 2 * dodge - leap, 0, 1), move(dodge, 1, 1), move(dodge, 3, 1), move(leap, 2, distance)]

    return _solved(outcomes, size * size, 4, draw.number(0.88, 0.93))
