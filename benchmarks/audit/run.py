"""Audit other libraries' critics, beside ours, at three reward scales and with three seeds.

    python benchmarks/audit/run.py [FOLDER] [--jobs N] [--library NAME]... [--critic NAME]...

Tianshou and d3rlpy are installed in environments of their own under FOLDER, by default runs/audit. Finished runs are
kept there and not repeated. It prints the tables of all that have finished, and draws FOLDER/audit.png.
"""

import argparse
import os
import shutil
import subprocess
import sys
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from report import D3RLPY, DISCRETE, EXAM, EXAM_TASKS, SCALES, SEEDS, report, result

from distlqr.experiments.exams.other_stacks import export_exam

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
TORCH = next(line for line in (ROOT / "constraints.txt").read_text().splitlines() if line.startswith("torch=="))
REQUIREMENTS = {
    "tianshou": ["tianshou==2.1.0", "-e", ROOT],
    "d3rlpy": ["d3rlpy==2.8.1"],
    "torchrl": ["torchrl==0.15.0"],
}


def interpreter(library, folder):
    """The Python that has `library`. A new environment must pass any test of how its adapter reads the atoms."""
    if library not in REQUIREMENTS:
        return sys.executable
    home = folder / "venvs" / library
    python = home / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (home / "ready").exists():
        venv.create(home, with_pip=True)
        for packages in ([TORCH], ["pytest", *REQUIREMENTS[library]]):
            subprocess.run([python, "-m", "pip", "install", "-q", *packages], check=True)
        test = ROOT / "tests" / "examples" / f"test_{library}.py"
        if test.exists():
            subprocess.run([python, "-m", "pytest", "-q", "-c", os.devnull, "--noconftest", test], cwd=home, check=True)
        (home / "ready").touch()
    return python


def planned(folder):
    """Each run's library, critic, task, scale and seed."""
    runs = [(*row, "discrete", scale) for row, scales in DISCRETE.items() for scale in scales]
    runs += [("d3rlpy", kind, task, scale) for task in EXAM_TASKS for kind in D3RLPY for scale in SCALES]
    return [(*run, seed) for seed in SEEDS for run in runs if not result(folder, *run, seed).exists()]


def carry_out(python, folder, library, critic, task, scale, seed):
    out = result(folder, library, critic, task, scale, seed)
    scratch = out.with_suffix(".part")
    shutil.rmtree(scratch, ignore_errors=True)
    if task == "discrete":
        scratch.mkdir(parents=True)
        command = [HERE / "discrete_run.py", scratch, library]
    else:
        shutil.copytree(folder / "papers" / task / str(seed), scratch)
        command = [ROOT / "examples" / "d3rlpy_fqe.py", scratch]
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}
    subprocess.run(
        [python, *command, critic, str(scale), str(seed)], env=environment, stdout=subprocess.DEVNULL, check=True
    )
    (scratch / "predictions.npz").replace(out)
    shutil.rmtree(scratch)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("runs/audit"))
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--library", action="append", help="run only this library, such as tianshou or distlqr")
    parser.add_argument("--critic", action="append", help="run only this critic, such as iqn or qrdqn-plain-loss")
    arguments = parser.parse_args()
    folder = arguments.folder.resolve()
    runs = [run for run in planned(folder) if not arguments.library or run[0] in arguments.library]
    runs = [run for run in runs if not arguments.critic or run[1] in arguments.critic]
    pythons = {library: interpreter(library, folder) for library in {run[0] for run in runs}}
    if not (folder / "papers").exists():
        export_exam(EXAM, folder / "papers", EXAM_TASKS, SEEDS)
    with ThreadPoolExecutor(arguments.jobs) as pool:
        list(pool.map(lambda run: carry_out(pythons[run[0]], folder, *run), runs))
    report(folder)


if __name__ == "__main__":
    main()
