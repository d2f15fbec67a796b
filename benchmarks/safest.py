"""The share of the possible saving in CVaR that each agent gets on the six tasks, and the saving on a nonlinear one.

    OMP_NUM_THREADS=1 python benchmarks/safest.py [FOLDER]

Each model is kept in the folder, and is not trained again. The CVaR agents have three seeds, and the others one.
"""

import sys
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
from detour import GAMMA, Detour
from stable_baselines3.common.env_util import make_vec_env

from distlqr import agents
from distlqr.experiments import CVaRSavingCallback, cvar_saving, estimate_return
from distlqr.experiments.output.files import atomic
from distlqr.experiments.output.markup import markdown_table

TASKS = ("Betting", "Inventory", "Maintenance", "Cliff", "Fishery", "Scalar")
LEVELS = (0.8, 0.95)
SEEDS = (0, 1, 2)
STEPS = 50_000
FOLDER = Path(sys.argv[1] if sys.argv[1:] else "runs/safest")


def trained(name, algorithm, env, **settings):
    path = FOLDER / f"{name}.zip"
    if not path.exists():
        model = algorithm("MlpPolicy", env, **settings).learn(STEPS)
        with atomic(path) as scratch:
            model.save(scratch)
    return algorithm.load(path)


def lines(task):
    """The others get eight environments, for speed, and as many updates as their defaults make in one."""
    env = f"distlqr/{task}-v0"
    inner = gymnasium.make(env).unwrapped
    if task == "Scalar":
        ours, other, gamma, settings = agents.CVaRActorCritic, agents.SplitActorCritic, inner.problem.gamma, {}
    else:
        ours, other, gamma, settings = agents.CVaRDQN, agents.QRDQN, inner.gamma, {"gradient_steps": 8}
    models = [trained(f"{task}-{seed}", ours, env, gamma=gamma, seed=seed) for seed in SEEDS]
    peer = partial(trained, gamma=gamma, seed=0, **settings)
    for level in LEVELS:
        found = [cvar_saving(env, model, level) for model in models]
        print(task, *map(repr, found), sep="\n", file=sys.stderr, flush=True)
        peers = [peer(f"{task}-step-{risk}", other, make_vec_env(env, 8), risk_level=risk) for risk in (level, 0.0)]
        shares = [each.share for each in (*found, *(cvar_saving(env, each, level) for each in peers))]
        yield task, str(level), found[0].neutral_cvar, found[0].optimal_cvar, *shares


def detour(seed):
    """The CVaR of the cost at each level, under the risk-neutral policy and under that level's own."""
    model = trained(f"Detour-{seed}", agents.CVaRActorCritic, Detour(False), gamma=GAMMA, seed=seed)
    cells = []
    for level in LEVELS:
        for chosen in (0.0, level):
            cvar = estimate_return(lambda: Detour(False), model.budget_policy(chosen), GAMMA, 5000).cvar(level)
            cells.append(f"{-cvar.value:.1f} ({-cvar.high:.1f} to {-cvar.low:.1f})")
    return seed, *cells


def picture():
    env = "distlqr/Inventory-v0"
    callback = CVaRSavingCallback(env)
    agents.CVaRDQN.load(FOLDER / "Inventory-0.zip", env, keep_transitions=False).learn(0, callback)
    callback.pictures["mean_vs_cvar"].savefig(FOLDER / "mean-vs-cvar.png")


if __name__ == "__main__":
    table = [line for task in TASKS for line in lines(task)]
    header = ("task", "level", "neutral", "optimum", *(f"seed {seed}" for seed in SEEDS), "per step", "risk-neutral")
    print(markdown_table(header, [(*line[:4], *(f"{share:.0%}" for share in line[4:])) for line in table]))
    shares = np.array([line[4:] for line in table if line[0] != "Scalar"])
    print(f"On the tables: mean {shares[:, :3].mean():.1%}, least {shares[:, :3].min():.1%}; peers", shares.mean(0)[3:])
    header = ("seed", *(f"{level}: {whose}" for level in LEVELS for whose in ("neutral", "its own")))
    print(markdown_table(header, map(detour, SEEDS)))
    picture()
