"""The tasks on which the CVaR agents are tuned. None is one of the six on which they are scored."""

import numpy as np
from gymnasium.wrappers import TimeLimit

from distlqr.analytic import Gaussian, Laplace, Problem
from distlqr.envs import LQREnv, TableEnv


def table(outcomes, states, actions, gamma, start=0, horizon=None):
    P = [[outcomes(state, action) for action in range(actions)] for state in range(states)]
    return TimeLimit(TableEnv(P, gamma, start, horizon), 100)


def dam():
    """A fuller lake makes more power, and a flood spills over it."""

    def outcomes(level, release):
        left = max(level - release, 0)
        power = (level - left) * level / 4
        inflows = {0: 0.1, 1: 0.5, 2: 0.37, 7: 0.03}
        return [(p, min(left + rain, 9), power - 20 * (left + rain > 11), False) for rain, p in inflows.items()]

    return table(outcomes, 10, 4, 0.92, start=4)


def ladder():
    """Eight stages. Each can be crossed slowly and surely, or in one of two gambles."""

    def outcomes(stage, way):
        costs = ({3.0: 1.0}, {1.5: 0.75, 5.0: 0.25}, {1.0: 0.96, 20.0 + stage: 0.04})[way]
        return [(p, min(stage + 1, 7), -cost, stage == 7) for cost, p in costs.items()]

    return table(outcomes, 8, 3, 1.0)


def queue():
    """Pay for servers, or for those who wait. Now and then a crowd arrives."""

    def outcomes(waiting, servers):
        arrivals = {0: 0.4, 1: 0.4, 2: 0.15, 7: 0.05}
        ends = [(p, max(waiting + count - servers, 0)) for count, p in arrivals.items()]
        return [(p, min(end, 10), -(0.6 * servers**2 + 0.1 * end + 5 * max(end - 10, 0)), False) for p, end in ends]

    return table(outcomes, 11, 4, 0.95, start=2)


def fund():
    """Hold 0 to 4 shares for eight steps. Gains and losses come at once, and a fund cannot go below nothing."""

    def outcomes(money, shares):
        moves = {2: 0.35, 1: 0.35, -1: 0.24, -3: 0.06}
        ends = [(p, int(np.clip(money + shares * move * (money > 0), 0, 60))) for move, p in moves.items()]
        return [(p, end, end - money, False) for p, end in ends]

    return table(outcomes, 61, 5, 1.0, start=10, horizon=8)


def garnet():
    """A random table, in which the later actions are cheaper on average and have rare large costs."""
    rng = np.random.default_rng(7)

    def outcomes(state, action):
        usual = rng.uniform(1, 2) - 0.5 * action
        rare = rng.uniform(0.02, 0.06)
        costs = [(rare, usual + action * rng.uniform(4, 9)), ((1 - rare) / 2, usual), ((1 - rare) / 2, usual + 0.5)]
        return [(p, int(rng.integers(20)), -cost, False) for p, cost in costs]

    return table(outcomes, 20, 3, 0.9)


def bridge():
    """Three bridges of 4, 7 and 10 steps, of which the shorter are the more rotten."""

    def outcomes(left, action):
        if left == 0:
            return [(1.0, 10 * action + (4, 7, 10)[action], -1.0, False)]
        hazard = (0.016, 0.003, 0.0)[(left - 1) // 10] * (2, 1, 3)[action]
        cost = (1.0, 1.5, 0.8)[action]
        return [(hazard, 0, -20.0, True), (1 - hazard, left - 1, -cost, left % 10 == 1)]

    return table(outcomes, 31, 3, 0.97)


def plant(A, B, R, gamma, noise, start):
    return TimeLimit(LQREnv(Problem(A, B, 1, R, gamma, noise, initial=Gaussian(0.0, [start]))), 25)


TABLES = {each.__name__: each for each in (dam, ladder, queue, fund, garnet, bridge)}
PLANTS = {
    "sluggish": lambda: plant(0.9, 0.7, 1.0, 0.75, Gaussian(2.0), 2.0),
    "spiky": lambda: plant(1.1, 1.0, 2.0, 0.55, Laplace(0.5), -0.5),
}
