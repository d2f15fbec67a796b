"""The probe on other libraries' agents: python benchmarks/audit/probes.py [FOLDER [LIBRARY...]]

It shares its environments with run.py, under FOLDER, by default runs/audit. Finished reports are kept there.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from run import ROOT, interpreter

from distlqr.envs import ProbeEnv
from distlqr.experiments.output.files import write_text
from distlqr.experiments.output.markup import markdown_table
from distlqr.experiments.probes.exchange import export_probe, grade_probe

SEED = 0
AGENTS = {
    "sb3-contrib": ("qrdqn", "tqc"),
    "tianshou": ("c51", "qrdqn", "iqn", "fqf"),
    "d3rlpy": ("qr", "iqn"),
    "torchrl": ("c51", "tqc"),
}
ONLINE = {"sb3-contrib": "probe_sb3.py", "tianshou": "tianshou_dqn.py"}  # the others learn from an export
PRINT_REPORT = "import runpy, sys; print(runpy.run_path(sys.argv[1])['probed'](*sys.argv[2:]))"


def output(*command):
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}
    return subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout


def report_text(folder, library, agent, seed):
    python = interpreter(library, folder)
    if library in ONLINE:
        return output(python, "-c", PRINT_REPORT, ROOT / "examples" / ONLINE[library], agent, str(seed))
    export = folder / "probes" / f"{library}-{agent}-{seed}"
    shutil.rmtree(export, ignore_errors=True)
    export_probe(export, ProbeEnv(continuous=agent == "tqc"), seed)
    output(python, ROOT / "examples" / f"probe_{library}.py", export, agent, str(seed))
    return str(grade_probe(export, rewards=True, allowed=()))


def findings(folder, library, agent, seed):
    path = folder / "probes" / f"{library}-{agent}-{seed}.txt"
    if not path.exists():
        write_text(path, report_text(folder, library, agent, seed))
    headline = next(line for line in path.read_text().splitlines() if line.startswith("The probe"))
    return "none" if "passed" in headline else ", ".join(sorted(headline.split(": ")[1].split(", ")))


def main(folder="runs/audit", *libraries):
    runs = [(library, agent) for library in libraries or AGENTS for agent in AGENTS[library]]
    rows = [(*run, findings(Path(folder).resolve(), *run, SEED)) for run in runs]
    print(markdown_table(("library", "agent", "findings"), rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
