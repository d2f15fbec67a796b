"""The time of check_critic in its slowest ordinary case, and the time and memory of check_episodes as logs grow.

    python benchmarks/check/speed.py

With a random policy every rollout must be run. Memory is NumPy's peak above the logs themselves.
"""

import time
import tracemalloc
import warnings

import numpy as np
from cases import Linear

from distlqr.experiments import SignWarning, check_critic, check_episodes
from distlqr.experiments.output.markup import markdown_table

rng = np.random.default_rng(0)


def balance(observations):
    """Keeps CartPole's pole up, so that no rollout ends early, with 5% of random actions."""
    pushes = observations @ [0.1, 0.5, 10, 2] > 0
    return np.where(rng.random(len(pushes)) < 0.05, rng.integers(2, size=len(pushes)), pushes)


def swing(observations):
    return rng.uniform(-2, 2, (len(observations), 1))


def timed(function, *arguments):
    began = time.perf_counter()
    processor = time.process_time()
    function(*arguments)
    return [time.perf_counter() - began, time.process_time() - processor]


if __name__ == "__main__":
    warnings.simplefilter("ignore", SignWarning)
    rows = [
        [env, *timed(check_critic, lambda x, actions: x[:, :1] + np.arange(64), env, policy, 0.99)]
        for env, policy in (("CartPole-v1", balance), ("Pendulum-v1", swing))
    ]
    print(markdown_table(["check_critic, random policy", "seconds", "processor seconds"], rows))
    case = Linear(steps=200)
    check_episodes(case.atoms, case.logs(5, rng), case.gamma)  # builds the critic's table
    rows = []
    for steps in (100_000, 1_000_000):
        arguments = (case.atoms, case.logs(steps // case.steps, rng), case.gamma)
        times = timed(check_episodes, *arguments)
        tracemalloc.start()
        check_episodes(*arguments)
        rows.append([f"{steps:,}", *times, tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
    print(markdown_table(["check_episodes, steps", "seconds", "processor seconds", "MB"], rows))
