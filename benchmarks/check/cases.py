"""Tasks whose true laws are known, critics made from those laws, and a fast simulator of each task.

A case has the Gymnasium environment and the policy that a user would pass. It also has the same dynamics on whole
batches, which draw rollouts and logs from the same laws about a hundred times as fast.
"""

from functools import cached_property, partial

import gymnasium
import numpy as np
from scipy import interpolate, special

from distlqr.analytic import FiniteMDP, preset
from distlqr.experiments.check.returns import Branches, as_episodes
from distlqr.experiments.check.returns.playing import Step
from distlqr.experiments.check.returns.simulation import EXTENSION, horizon
from distlqr.experiments.check.returns.visits import VISITS, draw_visits
from distlqr.experiments.settings import CHECK_QUERIES, CHECK_ROLLOUTS

CRITICS = ("exact", "spread x 0.7", "mean + 0.3 sd", "no worst 5%", "pooled")


def cell_means(ppf, mean, count, top):
    """`count` equally likely atoms for each law, each the mean of its cell. Levels above `top` are left out."""
    levels = top * (np.arange(16 * count) + 0.5) / (16 * count)
    atoms = ppf(levels).T.reshape(len(mean), count, 16).mean(axis=2)
    if top == 1:  # what the levels missed of the mean lies in the far tail
        atoms[:, -1] += count * np.maximum(mean - atoms.mean(axis=1), 0)
    return atoms


class Case:
    """A subclass gives `make_env`, `reset`, `act`, `step`, `atoms`, `gamma` and `steps`, the time limit."""

    def critic(self, name):
        """A function `predict(observations, actions)` of the cost."""
        if name == "exact":
            return self.atoms
        if name == "no worst 5%":
            return partial(self.atoms, top=0.95)
        if name == "pooled":
            return lambda observations, actions: np.tile(self.pooled, (len(actions), 1))

        def spoiled(observations, actions):
            atoms = self.atoms(observations, actions)
            if name == "mean + 0.3 sd":
                return atoms + 0.3 * atoms.std(axis=1, keepdims=True)
            return 0.7 * atoms + 0.3 * atoms.mean(axis=1, keepdims=True)

        return spoiled

    @cached_property
    def pooled(self):
        """The law of the cost from a random visited state."""
        atoms = self.atoms(*self.visits(2000, np.random.default_rng(0)))
        return np.sort(atoms, axis=None).reshape(atoms.shape[1], -1).mean(axis=1)

    def policy(self, seed):
        return partial(self.act, rng=np.random.default_rng(seed))

    def run(self, observations, actions, steps, rng):
        """Arrays with time as their first axis, and each episode's length. An episode that has ended stands still."""
        history = [(observations, actions)]
        costs = []
        alive = np.ones(len(actions), bool)
        lengths = np.zeros(len(actions), int)
        while alive.any() and len(costs) < steps:
            observations = observations.copy()
            costs.append(np.zeros(len(actions)))
            lengths += alive
            observations[alive], costs[-1][alive], terminated = self.step(observations[alive], actions[alive], rng)
            alive[alive] = ~terminated
            actions = self.act(observations, rng)
            history.append((observations, actions))
        return *map(np.array, zip(*history, strict=True)), np.array(costs), lengths, ~alive

    def whole_episodes(self, count, rng):
        observations = self.reset(count, rng)
        return self.run(observations, self.act(observations, rng), self.steps, rng)

    def visits(self, count, rng):
        """One random step from each of `count` episodes."""
        observations, actions, _, lengths, _ = self.whole_episodes(count, rng)
        chosen = rng.integers(lengths), np.arange(count)
        return observations[chosen], actions[chosen]

    def logs(self, count, rng):
        """Episodes with Minari's keys."""
        observations, actions, costs, lengths, terminated = self.whole_episodes(count, rng)
        return [
            {
                "observations": observations[: length + 1, i],
                "actions": actions[:length, i],
                "rewards": -costs[:length, i],
                "terminations": (np.arange(length) == length - 1) & terminated[i],
                "truncations": np.arange(length) == self.steps - 1,
            }
            for i, length in enumerate(lengths)
        ]


class FastSimulation:
    """Stands in for the `Simulation` of `check_critic`, at its default sizes."""

    notes = ()
    episode_counts = tuple(CHECK_QUERIES * CHECK_ROLLOUTS // share for share in (8, 2, 2))

    def __init__(self, case, rng):
        self.case = case
        self.rng = rng
        counts = (CHECK_QUERIES, CHECK_QUERIES * CHECK_ROLLOUTS // 8)
        self.visits = [draw_visits(count, case.gamma, rng, self._steps(count)) for count in counts]
        self.queries = [each[::VISITS] for each in (self.visits[0].observations, self.visits[0].actions)]

    @cached_property
    def branches(self):
        return self._branch(CHECK_ROLLOUTS)

    @cached_property
    def more_branches(self):
        return self._branch(EXTENSION * CHECK_ROLLOUTS)

    def episodes(self, count):
        return as_episodes(self._steps(count))

    def _branch(self, rollouts):
        gamma = self.case.gamma
        queries = self.queries
        starts = [np.repeat(each, rollouts, axis=0) for each in queries]
        observations, actions, costs, lengths, terminated = self.case.run(*starts, horizon(gamma), self.rng)
        totals = (gamma ** np.arange(len(costs)) @ costs).reshape(CHECK_QUERIES, -1)
        discounts = (gamma**lengths * ~terminated).reshape(CHECK_QUERIES, -1)
        return Branches(*queries, totals, discounts, observations[-1], actions[-1])

    def _steps(self, count):
        observations, actions, costs, lengths, terminated = self.case.whole_episodes(count, self.rng)
        for time in range(len(costs)):
            rows = np.flatnonzero(lengths > time)
            last = lengths[rows] == time + 1
            before, after = ((observations[each, rows], actions[each, rows]) for each in (time, time + 1))
            ended = last & terminated[rows]
            yield Step(time, rows, *before, costs[time, rows], *after, ended, last & ~ended, last)


class Linear(Case):
    """The plant `x' = x + u + noise` with the cost `x^2 + u^2`, under its optimal gain."""

    gamma = 0.8
    _GRID = np.sinh(np.linspace(0, 6, 37)) / 2

    def __init__(self, noise="gaussian", steps=30):
        self.problem = preset("scalar", self.gamma, noise)
        self.steps = steps
        self.gain = self.problem.optimal_gain().item()
        self._tables = {}

    def make_env(self):
        return gymnasium.make("distlqr/LQR-v0", problem=self.problem, state_limit=np.inf, max_episode_steps=self.steps)

    def reset(self, count, rng):
        return self.problem.initial.sample(rng, count)

    def act(self, observations, rng):
        return self.gain * observations

    def step(self, observations, actions, rng):
        next_observations = observations + actions + self.problem.noise.sample(rng, len(actions))
        return next_observations, (observations**2 + actions**2)[:, 0], np.zeros(len(actions), bool)

    @cached_property
    def _law(self):
        """After its first step the cost depends on `|x + u|` alone, so one table serves every query."""
        loop = self.problem.closed_loop(self.gain)
        return loop.cost(0 * self._GRID[:, None], self._GRID[:, None], tol=1e-3)

    @cached_property
    def _ppf(self):
        """Exact quantiles take time, so they are interpolated in the normal score."""
        scores = np.linspace(-3.7, 3.7, 38)
        curve = interpolate.PchipInterpolator(scores, self._law.ppf(special.ndtr(scores)[:, None]))
        return lambda levels: curve(special.ndtri(levels))

    def atoms(self, observations, actions, top=1.0):
        means = self._law.mean()
        if top not in self._tables:
            self._tables[top] = cell_means(self._ppf, means, 256, top) - means[:, None]
        table = self._tables[top]
        reached = np.abs(observations + actions)[:, 0].astype(float)
        place = np.interp(reached, self._GRID, np.arange(len(self._GRID)))
        row = np.minimum(place.astype(int), len(table) - 2)
        mean = np.interp(reached**2, self._GRID**2, means - self._GRID**2) + (observations**2 + actions**2)[:, 0]
        atoms = np.diff(table, axis=0)[row]
        atoms *= (place - row)[:, None]
        atoms += table[row]
        atoms += mean[:, None]
        return atoms


class Finite(Case):
    """A Gymnasium task with a table, under its optimal policy with a share `epsilon` of random actions."""

    def __init__(self, name, gamma, steps=100, epsilon=0.0, **options):
        self.make_env = partial(gymnasium.make, name, max_episode_steps=steps, **options)
        self.gamma = gamma
        self.steps = steps
        env = self.make_env().unwrapped
        self.mdp = FiniteMDP.from_env(env, gamma)
        self.probabilities = (1 - epsilon) * self.mdp.optimal_policy() + epsilon / self.mdp.n_actions
        self._first = int(np.argmax(env.initial_state_distrib))
        # Each state and action of these tasks has three equally likely outcomes, or one.
        outcomes = [[(3 * env.P[s][a])[:3] for a in range(self.mdp.n_actions)] for s in range(self.mdp.n_states)]
        self._outcomes = np.array(outcomes, float)
        self._tables = {}

    def reset(self, count, rng):
        return np.full(count, self._first)

    def act(self, observations, rng):
        levels = rng.random(len(observations))
        return sum(levels > below[observations] for below in np.cumsum(self.probabilities, axis=1).T[:-1])

    def step(self, observations, actions, rng):
        _, states, rewards, terminated = self._outcomes[observations, actions, rng.integers(3, size=len(actions))].T
        return states.astype(int), -rewards, terminated > 0

    @cached_property
    def _law(self):
        return self.mdp.cost(self.probabilities, *np.indices(self.probabilities.shape).reshape(2, -1), tol=0.002)

    def atoms(self, observations, actions, top=1.0):
        if top not in self._tables:
            self._tables[top] = cell_means(lambda q: self._law.ppf(q[:, None]), self._law.mean(), 512, top)
        return self._tables[top][observations * self.mdp.n_actions + actions]


lake = partial(Finite, "FrozenLake-v1", 0.95)
cliff = partial(Finite, "CliffWalking-v1", 0.9, is_slippery=True)
CASES = {
    "linear, Gaussian": Linear,
    "linear, Student's t": partial(Linear, "student-t"),
    "FrozenLake": lake,
    "CliffWalking": cliff,
    "CliffWalking, 10% random": partial(cliff, epsilon=0.1),
    "linear, cut at 5 steps": partial(Linear, steps=5),
    "FrozenLake, cut at 20 steps": partial(lake, steps=20),
}
