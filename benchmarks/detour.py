"""Whether risk aversion pays, on a walk beside a cliff that has a safe detour.

OMP_NUM_THREADS=1 python benchmarks/detour.py [--agent NAME]... [--seed S]...
"""

import argparse
from itertools import product

import gymnasium
import numpy as np
from gymnasium import spaces
from scipy import stats

from distlqr import agents
from distlqr.experiments.output.markup import markdown_table
from distlqr.experiments.threads import one_thread

GAMMA = 0.95
LEVEL = 0.95
LENGTH = 6  # steps
TRAINING_STEPS = 20_000
ROLLOUTS = 20_000
AGENTS = {"QRDQN": True, "QRD4PG": False, "SplitActorCritic": False}  # whether its actions are discrete


def start(count, rng):
    """Rows of the share of the way that is done, and the distance from the edge."""
    return np.column_stack([np.zeros(count), rng.uniform(0, 0.5, count)])


def advance(states, moves, rng):
    """Away from the edge a step's cost rises from 1 to 2.5, and the chance of a fall drops from 1.5% to none."""
    distance = np.clip(states[:, 1] + moves, 0, 1)
    fell = rng.random(len(states)) < 0.015 * (1 - distance) ** 2
    done = states[:, 0] + 1 / LENGTH
    return np.column_stack([done, distance]), 1 + 1.5 * distance + 40 * fell, fell | (done > 0.99)


def moves_of(actions, discrete):
    return np.ravel(actions) - 1.0 if discrete else np.ravel(actions)


class Detour(gymnasium.Env):
    def __init__(self, discrete):
        self.discrete = discrete
        self.observation_space = spaces.Box(0, 1.01, (2,), np.float64)
        self.action_space = spaces.Discrete(3) if discrete else spaces.Box(-1, 1, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.states = start(1, self.np_random)
        return self.states[0], {}

    def step(self, action):
        self.states, costs, ended = advance(self.states, moves_of(action, self.discrete), self.np_random)
        return self.states[0], -float(costs[0]), bool(ended[0]), False, {}


def rollout_costs(model, discrete):
    rng = np.random.default_rng(2024)
    states = start(ROLLOUTS, rng)
    totals = np.zeros(ROLLOUTS)
    running = np.ones(ROLLOUTS, bool)
    for time in range(LENGTH):
        actions, _ = model.predict(states, deterministic=True)
        states, costs, ended = advance(states, moves_of(actions, discrete), rng)
        totals += GAMMA**time * running * costs
        running &= ~ended
    return totals


def cvar_with_error(costs):
    """Rockafellar and Uryasev's form makes the CVaR a mean, whose 95% interval has this half width."""
    threshold = np.quantile(costs, LEVEL)
    terms = threshold + np.maximum(costs - threshold, 0) / (1 - LEVEL)
    return terms.mean(), 1.96 * stats.sem(terms)


def line(name, seed):
    cells = []
    for level in (0.0, LEVEL):
        model = getattr(agents, name)("MlpPolicy", Detour(AGENTS[name]), gamma=GAMMA, risk_level=level, seed=seed)
        costs = rollout_costs(model.learn(TRAINING_STEPS), AGENTS[name])
        cells += [f"{costs.mean():.1f}", "{:.1f} ± {:.1f}".format(*cvar_with_error(costs))]
    return name, seed, *cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--agent", action="append", choices=AGENTS)
    parser.add_argument("--seed", action="append", type=int)
    arguments = parser.parse_args()
    with one_thread():
        lines = [line(*each) for each in product(arguments.agent or AGENTS, arguments.seed or range(3))]
    print(markdown_table(("agent", "seed", "neutral: mean", "CVaR 95%", "averse: mean", "CVaR 95%"), lines))
