"""Six small tasks whose least CVaR is known. Published scores depend on them, so they never change."""

from collections.abc import Callable

import numpy as np

from distlqr.analytic import Gaussian, preset

from .single import LQREnv
from .table import TableEnv

Outcomes = list[tuple[float, int, float, bool]]


def _table(outcomes: Callable[[int, int], Outcomes], states: int, actions: int) -> list[list[Outcomes]]:
    return [[outcomes(state, action) for action in range(actions)] for state in range(states)]


def betting() -> TableEnv:
    """Start with 5, and stake 0 to 5 ten times. The reward is the change in money. The game is Rigter et al.'s."""

    def outcomes(money: int, stake: int) -> Outcomes:
        ends = [min(money + times * min(stake, money), 100) for times in (1, 10, -1)]
        return [(chance, end, end - money, False) for chance, end in zip((0.7, 0.05, 0.25), ends, strict=True)]

    return TableEnv(_table(outcomes, 101, 6), gamma=1.0, start=5, horizon=10)


def inventory() -> TableEnv:
    """Order up to 4 units a day into a store of 12. Demand is 1 to 3, but 9 on one day in 25."""
    demands = {1: 0.28, 2: 0.4, 3: 0.28, 9: 0.04}

    def outcomes(stock: int, order: int) -> Outcomes:
        held = min(stock + order, 12)
        found = []
        for demand, chance in demands.items():
            sold = min(held, demand)
            reward = 2 * sold - order - 0.3 * (held - sold) - 3 * (demand - sold)
            found.append((chance, held - sold, reward, False))
        return found

    return TableEnv(_table(outcomes, 13, 5), gamma=0.9, start=3)


def maintenance() -> TableEnv:
    """Run a machine, run it gently or overhaul it. The more it is worn, the likelier is a breakdown."""

    def outcomes(wear: int, action: int) -> Outcomes:
        if action == 2:
            return [(1.0, 0, -5.0, False)]
        income, wearing, hazard = ((2.0, 0.5, 0.012), (1.0, 0.25, 0.002))[action]
        breaks = hazard * wear
        worn = min(wear + 1, 7)
        return [
            (breaks, 0, -20.0, False),
            ((1 - breaks) * wearing, worn, income, False),
            ((1 - breaks) * (1 - wearing), wear, income, False),
        ]

    return TableEnv(_table(outcomes, 8, 3), gamma=0.9)


def cliff() -> TableEnv:
    """Walk past a cliff, towards which gusts push you. It is the lowest row of 4 by 7, between start and goal."""
    rows, columns = 4, 7

    def outcomes(place: int, action: int) -> Outcomes:
        row, column = divmod(place, columns)
        found = []
        for chance, (up, right) in ((0.96, ((1, 0), (0, 1), (-1, 0), (0, -1))[action]), (0.04, (-1, 0))):
            next_row = int(np.clip(row + up, 0, rows - 1))
            next_column = int(np.clip(column + right, 0, columns - 1))
            fell = next_row == 0 and 0 < next_column < columns - 1
            ended = next_row == 0 and next_column > 0
            found.append((chance, next_row * columns + next_column, -12.0 if fell else -1.0, ended))
        return found

    return TableEnv(_table(outcomes, rows * columns, 4), gamma=0.95)


def fishery() -> TableEnv:
    """Catch up to 3 units of a stock of at most 10. What is left grows by chance, and in one year of 25 collapses."""

    def outcomes(stock: int, quota: int) -> Outcomes:
        caught = min(stock, quota)
        left = stock - caught
        growths = {0: 0.24, 1: 0.48, 2: 0.24}
        grown = [(chance, min(left + growth * (1 + left // 4), 10)) for growth, chance in growths.items() if left]
        return [(chance, state, caught, not state) for chance, state in [*grown, (0.04 if left else 1.0, 0)]]

    return TableEnv(_table(outcomes, 11, 4), gamma=0.9, start=6)


def scalar() -> LQREnv:
    """The preset `scalar`, from the state 1."""
    return LQREnv(preset("scalar").replace(initial=Gaussian(0.0, [1.0])))


TASKS: dict[str, Callable[[], TableEnv | LQREnv]] = {
    f"distlqr/{each.__name__.title()}-v0": each for each in (betting, inventory, maintenance, cliff, fishery, scalar)
}


def make(name: str, render_mode: None = None) -> TableEnv | LQREnv:
    """Gymnasium's entry point."""
    if render_mode is not None:  # a TypeError is what Stable-Baselines3 expects, to try again without it
        raise TypeError(f"there is nothing to render, so render_mode must be None; found {render_mode!r}")
    return TASKS[name]()
