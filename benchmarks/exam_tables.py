"""Freeze the finite tables of exam version 2 from the installed Gymnasium, each with its optimal policy.

    python benchmarks/exam_tables.py FOLDER

The package's own are in envs/simulators, and must never change.
"""

import sys
from pathlib import Path

import gymnasium
import numpy as np

from distlqr.analytic import FiniteMDP
from distlqr.experiments.output.files import write_arrays

# Each table's source, its arguments, the discount, and the chance that the policy takes a random action. The optimal
# policy itself never falls off the cliff.
SOURCES = {
    "lake": ("FrozenLake", {"is_slippery": True}, 0.95, 0.0),
    "cliff": ("CliffWalking", {"is_slippery": True}, 0.9, 0.02),
    "taxi": ("Taxi", {"is_rainy": True}, 0.9, 0.0),
}
FALL = -100


def installed(name):
    """The environment, in whichever version Gymnasium has."""
    source, arguments, *_ = SOURCES[name]
    version = max(spec.version for spec in gymnasium.registry.values() if (spec.namespace, spec.name) == (None, source))
    return gymnasium.make(f"{source}-v{version}", **arguments).unwrapped


def reachable(env):
    """The states in which a running episode can be."""
    found = set(np.flatnonzero(env.initial_state_distrib).tolist())
    waiting = list(found)
    while waiting:
        outcomes = [outcome for listed in env.P[waiting.pop()].values() for outcome in listed]
        new = {int(state) for p, state, _, terminated in outcomes if p and not terminated} - found
        found |= new
        waiting += new
    return np.array(sorted(found))


def frozen(name):
    env = installed(name)
    *_, gamma, epsilon = SOURCES[name]
    longest = max(len(listed) for by_action in env.P.values() for listed in by_action.values())
    outcomes = np.zeros((env.observation_space.n, env.action_space.n, longest, 4))
    for state, by_action in env.P.items():
        for action, listed in by_action.items():
            outcomes[state, action, : len(listed)] = listed
    actions = FiniteMDP.from_env(env, gamma).optimal_policy().argmax(axis=1)
    starts = reachable(env)
    # A first step that can fall does so one time in three. That is not rare, and such queries would decide the score.
    pairs = np.argwhere(outcomes[..., 2].min(axis=2) > FALL)
    pairs = pairs[np.isin(pairs[:, 0], starts)]
    return {
        "outcomes": outcomes,
        "actions": actions,
        "starts": starts,
        "pairs": pairs,
        "gamma": gamma,
        "epsilon": epsilon,
    }


if __name__ == "__main__":
    for name in SOURCES:
        write_arrays(Path(sys.argv[1], f"{name}.npz"), frozen(name))
