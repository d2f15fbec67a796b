"""How often the checks accuse an exact critic, catch a spoiled one, or pass one; and how often w1_vs_point is covered.

    python benchmarks/check/error_rates.py runs/check-rates.jsonl --repeats 200

It adds to the file and resumes from it. The critics of one repeat share their rollouts and logs. With --gymnasium the
rollouts come from the Gymnasium environments, as in a user's call, and not from the fast simulators.
"""

import argparse
import json
import warnings
from collections import defaultdict
from contextlib import nullcontext
from pathlib import Path

import numpy as np
from cases import CASES, CRITICS, FastSimulation

from distlqr.experiments import SignWarning, check_episodes
from distlqr.experiments.check.checks import check_simulation
from distlqr.experiments.check.returns import Simulation, open_player
from distlqr.experiments.check.subject import read_subject
from distlqr.experiments.output.markup import markdown_table
from distlqr.experiments.settings import CHECK_QUERIES


def exact_w1_vs_point(case, critics, states=20_000):
    """Over many visited states. Both laws have as many equally likely atoms, in order."""
    queries = case.visits(states, np.random.default_rng(1))
    truth = case.atoms(*queries)
    point = np.abs(truth.T - truth[:, truth.shape[1] // 2]).mean()
    return {critic: np.abs(case.critic(critic)(*queries) - truth).mean() / point for critic in critics}


def repeat(case, method, seed, critics):
    """A report for each critic. `method` is "fast", "gymnasium" or a number of episodes."""
    rng = np.random.default_rng([seed, 23])
    if method.isdigit():
        logs = case.logs(int(method), rng)
        return {name: check_episodes(case.critic(name), logs, case.gamma, seed=seed) for name in critics}
    policy = case.policy(seed)
    with open_player(case.make_env, policy, seed) if method == "gymnasium" else nullcontext() as player:
        if player is None:
            simulation = FastSimulation(case, rng)
        else:
            simulation = Simulation(player, case.gamma, CHECK_QUERIES, None)
        subjects = {name: read_subject(case.critic(name), policy, case.gamma, False) for name in critics}
        return {name: check_simulation(subject, simulation, seed) for name, subject in subjects.items()}


def run(path, names, methods, critics, seeds):
    rows = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    done = {(row["case"], row["method"], row["seed"], row["critic"]) for row in rows}
    path.parent.mkdir(parents=True, exist_ok=True)
    for name in names:
        case = CASES[name]()
        exact = exact_w1_vs_point(case, critics)
        for method in methods:
            if method == "fast" and "cut" in name:  # only a real environment has a time limit for rollouts to pass
                continue
            for seed in seeds:
                missing = [critic for critic in critics if (name, method, seed, critic) not in done]
                for critic, report in repeat(case, method, seed, missing).items() if missing else ():
                    row = {"case": name, "method": method, "seed": seed, "critic": critic, "exact": exact[critic]}
                    row |= {key: getattr(report, key) for key in ("verdict", "findings", "w1_vs_point", "interval")}
                    row["used"] = report.method
                    rows.append(row | {"estimates": report.estimates})
                    with path.open("a") as stream:
                        stream.write(json.dumps(rows[-1]) + "\n")
    return rows


def show(rows):
    cells = defaultdict(list)
    for row in rows:
        cells[row["method"], row["case"], row["critic"]].append(row)

    def table(method, title, cell):
        cases = [case for case in CASES if any((method, case, critic) in cells for critic in CRITICS)]
        groups = {case: [cells.get((method, case, critic), []) for critic in CRITICS] for case in cases}
        lines = [
            [case, max(map(len, each)), *(cell(group) if group else None for group in each)]
            for case, each in groups.items()
        ]
        print(f"{title}\n\n{markdown_table(['task', 'repeats', *CRITICS], lines)}")

    def verdicts(group):
        shares = [np.mean([row["verdict"] == verdict for row in group]) for verdict in ("failed", "passed")]
        return " / ".join(f"{100 * share:.3g}" for share in shares)

    def covered(group):
        group = [row for row in group if row["interval"]]
        if not group:
            return None
        share = np.mean([row["interval"][0] <= row["exact"] <= row["interval"][1] for row in group])
        return f"{100 * share:.3g} ({np.mean([row['w1_vs_point'] for row in group]):.2f}, {group[0]['exact']:.2f})"

    for method in dict.fromkeys(row["method"] for row in rows):
        source = f"check_episodes, {method} episodes" if method.isdigit() else f"check_critic, {method} simulator"
        table(method, f"{source}: % with a finding / % passed", verdicts)
        if not method.isdigit():
            table(method, f"{source}: % of intervals that cover w1_vs_point (mean estimate, exact figure)", covered)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--case", action="append", choices=CASES)
    parser.add_argument("--critic", action="append", choices=CRITICS)
    parser.add_argument("--episodes", action="append", help="Only check_episodes, from this many. Repeatable.")
    parser.add_argument("--gymnasium", action="store_true", help="Only check_critic, in Gymnasium's environments.")
    options = parser.parse_args()
    warnings.simplefilter("ignore", SignWarning)
    methods = ["gymnasium"] if options.gymnasium else options.episodes or ["fast", "300"]
    seeds = range(options.first_seed, options.first_seed + options.repeats)
    show(run(options.file, options.case or CASES, methods, options.critic or CRITICS, seeds))
