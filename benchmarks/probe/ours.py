"""The probe on each of our heads and agents: python benchmarks/probe/ours.py [NAME...]"""

import sys
import time

import gymnasium

from distlqr import agents
from distlqr.agents.registry import HEADS
from distlqr.experiments import probe
from distlqr.experiments.threads import one_thread

DQNS = ("C51", "QRDQN", "IQN", "FQF")
ACTOR_CRITICS = ("D4PG", "QRD4PG", "IQND4PG", "SDPG", "SplitActorCritic")


def probed(name):
    """An agent has its default settings."""
    if name in HEADS:
        return probe(name)
    env = gymnasium.make("distlqr/Probe-v0", continuous=name in ACTOR_CRITICS)
    with one_thread():
        return probe(getattr(agents, name)("MlpPolicy", env, gamma=0.9, seed=0).learn(20_000))


def main(*names):
    for name in names or (*HEADS, *DQNS, *ACTOR_CRITICS):
        start = time.process_time()
        report = probed(name)
        print(f"{name}, {time.process_time() - start:.0f} s. {report}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
