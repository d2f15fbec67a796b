"""The long learning runs. Each table is printed as Markdown.

    python benchmarks/learning.py critics | presets | agents | heads | risk | pendulum | cartpole | peaks

Finished runs under runs/benchmarks are kept and not run again.
"""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
from per_step_risk import per_step_gain

from distlqr.analytic import PRESET_NAMES, preset
from distlqr.experiments.output.markup import markdown_table
from distlqr.experiments.output.run_folder import read_results
from distlqr.experiments.settings import CVAR_LEVEL, TrainSettings

RUNS, SEEDS = Path("runs/benchmarks"), (0, 1, 2)
HEAD_AGENTS = ("d4pg", "qrd4pg", "iqnd4pg", "sdpg")
STOCK_AGENTS = ("ppo", "sac", "td3", "tqc")


def run(command):
    """The rows of one `distlqr` command, with its wall time and peak memory."""
    out = RUNS / command.replace("--", "").replace(" ", "_").replace("/", "_")
    if not (out / "usage.json").exists():
        arguments = [Path(sys.executable).with_name("distlqr"), *command.split(), "--out", out]
        arguments += ["--resume"] if command.startswith("train") and out.exists() else []
        start = time.perf_counter()
        process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"distlqr {command} failed")
        (out / "usage.json").write_text(
            json.dumps({"wall": time.perf_counter() - start, "MB": usage.ru_maxrss // 1024})
        )
    usage = json.loads((out / "usage.json").read_text())
    return [row | usage | {"folder": out} for row in read_results(out)["results"]]


def run_all(commands):
    """Two commands at a time, one on each core."""
    os.environ["OMP_NUM_THREADS"] = "1"
    with ThreadPoolExecutor(2) as pool:
        return dict(zip(commands, pool.map(run, commands), strict=True))


def over_seeds(commands, seeds=SEEDS):
    found = run_all([f"{command} --seed {seed}" for seed in seeds for command in commands])
    return [[found[f"{command} --seed {seed}"][0] for seed in seeds] for command in commands]


def figures(rows, key):
    return [np.inf if row[key] is None else row[key] for row in rows if key in row]


def median(rows, key, scale=1):
    return scale * float(np.median(figures(rows, key))) if figures(rows, key) else None


def critics():
    commands = [f"bench --seed {seed}" for seed in SEEDS]
    commands += [f"bench --noise {noise}" for noise in ("uniform", "bimodal", "laplace", "student-t")]
    table = [
        (c, *figures(rows, "w1_rel"), round(rows[0]["wall"]), rows[0]["MB"]) for c, rows in run_all(commands).items()
    ]
    print(markdown_table(("command", "quantile", "categorical", "seconds", "peak MB"), table))


def agents():
    """The stock algorithms on two presets, with one seed."""
    names = ("data-center", "boeing-747")
    found = run_all([f"train {name} --algo {algo} --seed 0" for algo, name in product(STOCK_AGENTS, names)])
    costs = [f"{median(rows, 'excess_cost'):.2%}" for rows in found.values()]
    print(markdown_table(("agent", *names), zip(STOCK_AGENTS, costs[::2], costs[1::2], strict=True)))


def heads():
    """The agents with a plain head, on the plants where they are weakest."""
    cases = [*product(["boeing-747"], HEAD_AGENTS), (Path(__file__).with_name("badly_scaled.toml"), "qrd4pg")]
    seeds = (30, 31, 32)  # lower ones shaped the exploration
    found = over_seeds([f"train {problem} --algo {algo}" for problem, algo in cases], seeds)
    table = [
        (Path(problem).stem, algo, *(f"{each:.2%}" for each in figures(rows, "excess_cost")), *figures(rows, "w1_rel"))
        for (problem, algo), rows in zip(cases, found, strict=True)
    ]
    columns = (f"{figure}, seed {seed}" for figure in ("excess cost", "w1_rel") for seed in seeds)
    print(markdown_table(("problem", "agent", *columns), table))


def risk():
    problem, levels = preset("uav-wind"), (0.5, 0.95)
    runs = over_seeds([f"train uav-wind --risk-level {level}" for level in levels])

    def measure(K):
        law = problem.closed_loop(K).cost(problem.initial)
        return np.array([law.mean(), law.cvar(CVAR_LEVEL)])

    base = measure(problem.optimal_gain())
    found = {
        "mean-optimal gain": [base],
        "CVaR-optimal gain": [measure(problem.risk_optimal_gain(problem.initial, CVAR_LEVEL))],
    }
    for level, rows in zip(levels, runs, strict=True):
        found[f"split, risk level {level}"] = [measure(row["gain"]) for row in rows]
        found[f"their objective solved, level {level}"] = [measure(per_step_gain(problem, level))]
    table = []
    for policy, pairs in found.items():
        pair, changes = np.median(pairs, axis=0), np.array(pairs)[:, 1] / base[1] - 1
        spread = f"{changes.min():+.1%} to {changes.max():+.1%}" if len(pairs) > 1 else None
        table.append((policy, *pair, *(f"{x:+.1%}" for x in pair / base - 1), spread))
    print(markdown_table(("policy", "mean", "CVaR 95%", "mean, change", "CVaR, change", "over the seeds"), table))


def presets():
    """The default agent on every preset."""
    cases = [("data-center", 10_000), *((name, TrainSettings.steps) for name in PRESET_NAMES)]
    results = over_seeds([f"train {name} --steps {steps}" for name, steps in cases])
    table = []
    for (name, steps), rows in zip(cases, results, strict=True):
        excess, distances = figures(rows, "excess_cost"), figures(rows, "w1_rel")
        control = f"{np.median(excess):.3%}", f"{max(excess):.3%}"
        critic = f"{np.median(distances):.3f}", f"{max(distances):.3f}", f"{median(rows, 'std_ratio'):.2f}"
        table.append((name, steps, *control, *critic))
    header = ("problem", "steps", "excess cost", "worst seed", "w1_rel", "worst seed", "deviation ratio")
    print(markdown_table(header, table))


def pendulum_return(case):
    """The mean return of 50 episodes, and the error of the critic's mean at their starts over the mean cost."""
    import gymnasium
    import torch

    from distlqr import agents

    torch.set_num_threads(1)
    name, seed = case
    model, env = (
        getattr(agents, name)("MlpPolicy", "Pendulum-v1", seed=seed).learn(20_000),
        gymnasium.make("Pendulum-v1"),
    )
    env.reset(seed=1000)
    rewards, predicted = np.zeros((50, 200)), []
    for episode in rewards:
        observation, _ = env.reset()
        predicted.append(np.dot(*model.cost_distribution(observation)))
        for step in range(len(episode)):
            observation, episode[step], *_ = env.step(model.predict(observation, deterministic=True)[0])
    costs = -rewards @ model.gamma ** np.arange(200)  # once the pendulum is up, next to nothing more is paid
    return rewards.sum(axis=1).mean(), np.abs(predicted - costs).mean() / costs.mean()


def pendulum():
    """More seeds than elsewhere, since a critic that runs away does so on a few seeds only."""
    table = []
    for name in ("SplitActorCritic", "QRD4PG"):
        with ProcessPoolExecutor(2) as pool:
            returns, errors = np.array(list(pool.map(pendulum_return, product([name], range(10))))).T
        table.append((name, np.median(returns), min(returns), max(returns), f"{np.median(errors):.0%}"))
    print(markdown_table(("agent", "median return", "worst", "best", "value error"), table))


def cartpole_return(case):
    """The greedy policy's mean return over 20 episodes, every 10,000 steps until it reaches the target."""
    import torch
    from stable_baselines3.common.callbacks import EvalCallback, StopTrainingOnRewardThreshold
    from stable_baselines3.common.env_util import make_vec_env

    from distlqr import agents

    torch.set_num_threads(1)
    name, seed = case
    model = getattr(agents, name)("MlpPolicy", make_vec_env("CartPole-v1", 4), seed=seed, train_freq=1)
    judged = make_vec_env("CartPole-v1", 20, seed=1000)
    judge = EvalCallback(judged, StopTrainingOnRewardThreshold(400), n_eval_episodes=20, eval_freq=2500, verbose=0)
    model.learn(100_000, judge)
    return f"{judge.best_mean_reward:.0f} at {model.num_timesteps:,}"


def cartpole():
    with ProcessPoolExecutor(2) as pool:
        table = [(name, *pool.map(cartpole_return, product([name], SEEDS))) for name in ("QRDQN", "C51")]
    print(markdown_table(("agent", *(f"seed {seed}" for seed in SEEDS)), table))


def peaks():
    from distlqr.experiments.output import figures as drawing

    shown = ("quantile", "categorical", "iqn", "sample", "plugin")
    rows = run("bench scalar --noise bimodal " + " ".join(f"--critic {critic}" for critic in shown))
    stored = [np.load(row["folder"] / "predictions" / f"{row['critic']}-0.npz") for row in rows]
    state = np.abs(stored[0]["states"][:, 0] - 1).argmin()
    problem = preset("scalar", noise="bimodal")
    law = problem.closed_loop(problem.optimal_gain()).cost(stored[0]["states"][state])
    figure, axes = drawing.panels(3, 2, height=2.4)
    edges = np.linspace(law.ppf(1e-4), law.ppf(0.998), 46)
    for i, (each, row, data) in enumerate(zip(axes, rows, stored, strict=False)):
        learned = drawing.binned(data["values"][state], data["weights"][state], edges)
        each.stairs(learned, edges, fill=True, color=f"C{i}", alpha=0.6)
        each.stairs(np.diff(law.cdf(edges)) / np.diff(edges), edges, **drawing.EXACT)
        each.set(title=row["critic"], xlabel="discounted cost", ylabel="density")
    axes[0].legend(frameon=False)
    axes[-1].set_visible(False)
    drawing.save(figure, RUNS / "peaks.png")
    print(markdown_table(("critic", "w1_rel", "ks"), [(row["critic"], row["w1_rel"], row["ks"]) for row in rows]))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (critics, presets, agents, heads, risk, pendulum, cartpole, peaks)}
    for name in sys.argv[1:] or parts:
        parts[name]()
