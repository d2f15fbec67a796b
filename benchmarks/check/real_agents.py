"""Check the agents that train_agents.py made, at the defaults, and write the pictures of the manual.

    python benchmarks/check/real_agents.py runs/agents [NAME ...] [--pictures docs/images]

Lunar Lander needs Box2D.
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import sb3_contrib

from distlqr import agents
from distlqr.experiments import check_critic
from distlqr.experiments.output.markup import markdown_table

AGENTS = {
    "contrib-qrdqn-cartpole": (sb3_contrib.QRDQN, "CartPole-v1"),
    "our-qrdqn-cartpole": (agents.QRDQN, "CartPole-v1"),
    "contrib-tqc-pendulum": (sb3_contrib.TQC, "Pendulum-v1"),
    "our-qrd4pg-pendulum": (agents.QRD4PG, "Pendulum-v1"),
    "contrib-qrdqn-lander": (sb3_contrib.QRDQN, "LunarLander-v3"),
}
PICTURES = {"contrib-qrdqn-lander": ("calibration", "predictions"), "contrib-tqc-pendulum": ("predictions",)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="By default all of them.")
    parser.add_argument("--pictures", type=Path)
    options = parser.parse_args()
    rows = []
    for name in options.names or AGENTS:
        algorithm, env = AGENTS[name]
        model = algorithm.load(options.folder / name)
        began = time.process_time()
        report = check_critic(model, env, rewards=True)
        seconds = time.process_time() - began
        print(f"{name}\n{report}\n", flush=True)
        means = [report.predicted_mean, report.estimates["mean"][0]]
        cvars = [report.predicted_cvar, report.estimates["cvar"][0]]
        rows.append([name, ", ".join(report.findings), *means, *cvars, report.estimates["coverage_90"][0], seconds])
        if options.pictures and name in PICTURES:
            with tempfile.TemporaryDirectory() as folder:
                figures = report.save(folder) / "figures"
                for picture in PICTURES[name]:
                    shutil.copy(figures / f"{picture}.png", options.pictures / f"check-{name[8:]}-{picture}.png")
    header = ["agent", "findings", "mean", "realised", "CVaR", "realised", "90% coverage", "processor seconds"]
    print(markdown_table(header, rows))
