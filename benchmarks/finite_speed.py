"""The time, memory and stated error of `FiniteMDP`.

`cost` is measured on all states and actions of Gymnasium's toy tasks, and `cvar_optimal_policy` on random tables.
"""

import time
import tracemalloc

import gymnasium
import numpy as np

from distlqr.analytic import FiniteMDP
from distlqr.experiments.output.markup import markdown_table

TAXI = max(name for name in gymnasium.registry if name.startswith("Taxi"))
TASKS = [
    ("FrozenLake8x8-v1", {}, 0.99),
    ("CliffWalking-v1", {"is_slippery": True}, 0.95),
    (TAXI, {"is_rainy": True}, 0.95),
]


def measured(mdp, policy):
    queries = np.indices(policy.shape)
    start = time.process_time()
    law = mdp.cost(policy, *queries)
    seconds = time.process_time() - start
    tracemalloc.start()
    mdp.cost(policy, *queries)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{law.error / law.std().mean():.2%}", f"{seconds:.1f}", f"{peak / 1e6:.0f}"


def least_cvar(states):
    """Four actions with three outcomes each, at a discount and a level of 0.95."""
    rng = np.random.default_rng(0)

    def outcomes():
        return [(p, rng.integers(states), rng.normal(), False) for p in rng.dirichlet(np.ones(3))]

    mdp = FiniteMDP([[outcomes() for _ in range(4)] for _ in range(states)], 0.95)
    tracemalloc.start()
    start = time.process_time()
    policy = mdp.cvar_optimal_policy(0.95, 0)
    seconds = time.process_time() - start
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    deviation = mdp.cost(mdp.optimal_policy(), 0, tol=0.5).std()
    return f"{states}", f"{policy.error / deviation:.2%}", f"{seconds:.1f}", f"{peak / 1e6:.0f}"


def main():
    rows = []
    for name, settings, gamma in TASKS:
        mdp = FiniteMDP.from_env(gymnasium.make(name, **settings), gamma)
        for exploration in (0, 0.1, 1):
            policy = (1 - exploration) * mdp.optimal_policy() + exploration / mdp.n_actions
            rows.append((name, f"{gamma}", f"{exploration:.0%}", *measured(mdp, policy)))
    print(markdown_table(("task", "gamma", "random actions", "error / mean deviation", "seconds", "MB"), rows))
    print(markdown_table(("states", "error / deviation", "seconds", "MB"), [least_cvar(20), least_cvar(500)]))


if __name__ == "__main__":
    main()
