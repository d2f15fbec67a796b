"""The processor time to reach 0.5% excess cost: our default agent against sb3-contrib's and SBX's TQC.

    pip install sbx-rl==0.28.0
    python benchmarks/race.py [PROBLEM]...

Every learning rate falls to its end over the run, so a run cannot be cut short. Each learner therefore trains afresh
with more and more steps, until the median of three seeds is within the target. A peer stops once a run has taken it
`PATIENCE` times our time, which is then a lower bound. Nothing else should run meanwhile.
"""

import os
import sys
import time

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnvWrapper

from distlqr.agents.online import DEFAULTS
from distlqr.analytic import as_problem
from distlqr.experiments.control.agent_scores import AgentScorer, RolloutBudget
from distlqr.experiments.control.algorithms import Trainer
from distlqr.experiments.output.markup import markdown_table
from distlqr.experiments.settings import TrainSettings
from distlqr.experiments.tasks import LinearTask
from distlqr.experiments.threads import one_thread

TARGET, SEEDS, PATIENCE = 0.005, (0, 1, 2), 3
STEPS = (5_000, 7_000, 10_000, 14_000, 20_000, 28_000, 40_000, 56_000, 80_000, 112_000, 160_000)
COPIES = 8
_TQC = {"ent_coef": "auto", "top_quantiles_to_drop_per_net": 0, "rate": 0.02, "gradient_steps": 1, "train_freq": 4}
TUNED = {  # by tune_race.py
    "sbx": {**_TQC, "tau": 0.02, "n_quantiles": 10, "batch_size": 256},
    "contrib": {**_TQC, "tau": 0.1, "n_quantiles": 25, "batch_size": 128},
}


class Scaled(VecEnvWrapper):
    """Observations of order one. SBX takes no feature extractor."""

    def __init__(self, venv, sizes):
        super().__init__(venv)
        self.sizes = sizes

    def reset(self):
        return self.venv.reset() / self.sizes

    def step_wait(self):
        observations, rewards, dones, infos = self.venv.step_wait()
        for i in np.flatnonzero(dones):
            infos[i]["terminal_observation"] = infos[i]["terminal_observation"] / self.sizes
        return observations / self.sizes, rewards, dones, infos


class Compilation(BaseCallback):
    """The time of the first updates and actions, which is nearly all compilation if there is any."""

    seconds = 0.0

    def _on_step(self):
        since = self.num_timesteps - self.model.learning_starts
        if since == 0:
            self._began = time.process_time()
        if since == 4 * COPIES * self.model.train_freq.frequency:
            self.seconds = time.process_time() - self._began
        return True


def falling(rate):
    return LinearSchedule(rate, rate / 100, 1.0)


def split(problem, seed):
    model = Trainer(problem, TrainSettings(policy="mlp", seed=seed), COPIES).new_model()
    model.final_fit = False  # the race asks for no law
    return model, 1.0


def peer(algorithm, activation, problem, seed, rate, n_quantiles, **settings):
    trainer = Trainer(problem, TrainSettings("tqc"), COPIES)
    sizes = np.array(trainer.input_sizes)
    network = {"net_arch": [64, 64], "activation_fn": activation, "n_quantiles": n_quantiles}
    chosen = {**DEFAULTS, "gamma": problem.gamma, "learning_rate": falling(rate), "policy_kwargs": network, **settings}
    return algorithm("MlpPolicy", Scaled(trainer.env, sizes), seed=seed, **chosen), sizes


def contrib(problem, seed, **settings):
    import sb3_contrib
    import torch

    return peer(sb3_contrib.TQC, torch.nn.SiLU, problem, seed, **settings)


def sbx(problem, seed, **settings):
    import flax.linen
    import sbx

    return peer(sbx.TQC, flax.linen.silu, problem, seed, **settings)


def excess_cost(model, sizes, problem):
    scorer = AgentScorer(LinearTask(problem, states=1), model.action_space.high, RolloutBudget())
    return scorer.excess_cost(lambda states: model.predict(states / sizes, deterministic=True)[0].astype(float))


def run(learner, problem, steps, seed):
    """The excess cost, and the seconds of learning, of start-up and of compilation."""
    began = time.process_time()
    model, sizes = learner(problem, seed, **TUNED.get(learner.__name__, {}))
    built, compilation = time.process_time(), Compilation()
    model.learn(steps, compilation)
    learning = time.process_time() - built - compilation.seconds
    return excess_cost(model, sizes, problem), learning, built - began, compilation.seconds


def climb(learner, problem, most_seconds):
    """The steps and the median `run` of the first budget that reaches the target, or else of the last one tried."""
    for steps in STEPS:
        runs = []
        for seed in SEEDS:
            if sum(excess > TARGET for excess, *_ in runs) <= len(SEEDS) // 2:  # or the median is a miss already
                runs.append(run(learner, problem, steps, seed))
        excess, seconds, *others = np.median(runs, axis=0)
        print(learner.__name__, steps, np.round(runs, 4).tolist(), file=sys.stderr, flush=True)
        if excess <= TARGET or seconds >= most_seconds:
            break
    return steps, excess, seconds, *others


def main(names):
    entrants = {"split": split, "SBX TQC": sbx, "sb3-contrib TQC": contrib}
    table = []
    for name in names:
        problem, own = as_problem(name), np.inf
        for label, learner in entrants.items():
            steps, excess, seconds, *others = climb(learner, problem, PATIENCE * own)
            own = seconds if learner is split else own
            bound = "" if excess <= TARGET else "over "
            times = f"{bound}{seconds:.1f}", f"{bound}{seconds / own:.1f}", *(f"{each:.1f}" for each in others)
            table.append((name, label, steps, f"{excess:.2%}", *times))
    header = ("problem", "agent", "steps", "excess cost", "seconds", "over split's", "start-up, s", "compilation, s")
    print(markdown_table(header, table))


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before JAX counts the cores
    with one_thread():
        main(sys.argv[1:] or ["data-center", "boeing-747"])
