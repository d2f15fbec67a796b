"""Finite development tasks. Each is evaluated under its optimal policy."""

from collections.abc import Sequence

import numpy as np

from distlqr.analytic import FiniteMDP
from distlqr.envs.simulators import TableSimulator
from distlqr.envs.simulators.tables import Outcome

MAZE = (
    "....#....",
    ".#..#.o..",
    ".#.......",
    ".#o.##.#.",
    "....#..#.",
    ".##...o#.",
    "..o.#....",
    ".#..#.##.",
    "....o...G",
)


def simulator(
    table: list[list[list[Outcome]]], gamma: float, starts: Sequence[int], epsilon: float = 0.0
) -> TableSimulator:
    """From `table[state][action]`: equally long lists of (probability, next state, reward, terminated)."""
    actions = FiniteMDP(table, gamma).optimal_policy().argmax(axis=1)
    pairs = np.array([(state, action) for state in starts for action in range(len(table[0]))])
    return TableSimulator(np.array(table, float), actions, np.array(starts), pairs, gamma, epsilon)


def maze() -> TableSimulator:
    """The only reward is 1, at the goal. A pit ends the episode, and three moves in ten slip sideways."""
    cells = [(row, column) for row, line in enumerate(MAZE) for column, mark in enumerate(line) if mark != "#"]
    moves = [(0, 1), (1, 0), (0, -1), (-1, 0)]

    def outcome(chance: float, cell: tuple[int, int], direction: int) -> Outcome:
        reached = cell[0] + moves[direction % 4][0], cell[1] + moves[direction % 4][1]
        row, column = reached if reached in cells else cell
        return chance, cells.index((row, column)), float(MAZE[row][column] == "G"), MAZE[row][column] != "."

    slips = ((0.7, 0), (0.15, 1), (0.15, -1))
    table = [[[outcome(p, cell, action + turn) for p, turn in slips] for action in range(4)] for cell in cells]
    return simulator(table, 0.96, [state for state, (row, column) in enumerate(cells) if MAZE[row][column] == "."])


def machine() -> TableSimulator:
    """A machine wears through 24 states, and may be run, eased or serviced. A rare breakdown costs 300."""

    def running(wear: int, cost: float, pace: float) -> list[Outcome]:
        breakdown = pace * 0.0004 * (1 + wear)
        rest = 1 - breakdown
        worn = min(wear + 1, 23)
        return [
            (breakdown, 0, -300.0, False),
            (rest * pace, worn, -cost, False),
            (rest * (1 - pace), wear, -cost, False),
        ]

    def serviced(wear: int) -> list[Outcome]:
        return [(0.7, 0, -15.0, False), (0.2, wear // 2, -15.0, False), (0.1, wear, -15.0, False)]

    table = [[running(wear, 1 + wear / 20, 0.6), running(wear, 2.5, 0.2), serviced(wear)] for wear in range(24)]
    return simulator(table, 0.92, range(24))


def garnet() -> TableSimulator:
    """A random MDP of 200 states, with three outcomes of each action and rewards of both signs."""
    rng = np.random.default_rng(105)

    def outcomes() -> list[Outcome]:
        reward = rng.normal()
        return [(p, int(rng.integers(200)), reward, False) for p in rng.dirichlet([2.0, 0.6, 0.4])]

    return simulator([[outcomes() for _ in range(3)] for _ in range(200)], 0.85, range(200), epsilon=0.05)
