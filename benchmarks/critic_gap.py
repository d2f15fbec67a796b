"""Why a head scores worse inside an actor-critic than offline: python benchmarks/critic_gap.py [PROBLEM [SEED]]

It trains QRD4PG, and then fits offline critics to its last policy.
"""

import sys

import numpy as np

from distlqr.agents import CriticSettings, TDCritic, Transitions
from distlqr.agents.online import replay
from distlqr.analytic import as_problem
from distlqr.experiments.control.algorithms import Trainer
from distlqr.experiments.evaluation import assess
from distlqr.experiments.output.markup import markdown_table
from distlqr.experiments.settings import TrainSettings
from distlqr.experiments.tasks import LinearTask
from distlqr.experiments.threads import one_thread

STEPS = TrainSettings.steps


def replayed(model, count):
    """The agent's newest transitions, for the action values of its present gain."""
    seen, scaled, costs, _, following = replay.by_age(model.replay_buffer, None, np.arange(count))
    actions, alone = model.policy.unscale_action(scaled), np.ones(count, bool)
    return Transitions(seen, actions, costs, following, alone, next_actions=following @ model.gain.T)


def predictions(model, task, seed):
    def offline(critic, data):
        queries = (task.states,) if data.next_actions is None else (task.states, task.states @ model.gain.T)
        return TDCritic(critic, task.gamma, seed, CriticSettings(n_steps=1)).fit(data).predict(*queries)

    yield "QRD4PG's own critic", model.cost_distribution(task.states)
    yield "quantile offline, on the agent's whole buffer", offline("quantile", replayed(model, STEPS))
    yield "the same on the newest half of it", offline("quantile", replayed(model, STEPS // 2))
    yield (
        "the same on as many steps without exploring",
        offline("quantile", task.transitions(STEPS // 2, seed)),
    )
    yield "split offline, on the newest half of the buffer", offline("split", replayed(model, STEPS // 2))


def main(name="boeing-747", seed=0):
    problem, seed, table = as_problem(name), int(seed), []
    model = Trainer(problem, TrainSettings("qrd4pg", "linear", seed=seed)).new_model().learn(STEPS)
    task = LinearTask(problem, model.gain)
    for label, prediction in predictions(model, task, seed):
        found = assess(prediction, task.states, task.law).summary()
        error = f"{found['mean_error'] / task.law.mean().mean():+.1%}"
        table.append(
            (label, f"{found['w1_rel']:.3f}", f"{found['shape_w1_rel']:.3f}", error, f"{found['std_ratio']:.2f}")
        )
    print(markdown_table(("critic", "w1_rel", "shape_w1_rel", "mean error", "deviation ratio"), table))


if __name__ == "__main__":
    with one_thread():
        main(*sys.argv[1:])
