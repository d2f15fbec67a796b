"""What a newcomer types first, after each way to install."""

import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

import distlqr

ROOT = Path(__file__).parent.parent
FIRST_LINES = """
import distlqr, gymnasium, runpy
gymnasium.make("distlqr/LQR-v0")
print(distlqr.__version__, distlqr.__file__)
runpy.run_module("distlqr", run_name="__main__", alter_sys=True)  # as python -m does
"""


def run(*command, cwd):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}  # it would hide the install
    return subprocess.run(command, cwd=cwd, env=env, check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize("how", ["git", "editable"])  # pip builds a wheel from the first
def test_the_front_door(tmp_path, how):
    source, python = tmp_path / "distlqr", tmp_path / "env" / "bin" / "python"
    shutil.copytree(
        ROOT,
        source,
        ignore=shutil.ignore_patterns(".*", "runs", "build", "dist", "site", "*.egg-info", "__pycache__", "tests"),
    )
    run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    (packages,) = (tmp_path / "env" / "lib").glob("*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))  # the dependencies, but no .pth file
    if how == "git":
        for command in ("init", "add .", "-c user.name=test -c user.email=test@localhost commit -m test"):
            run("git", *command.split(), cwd=source)
    target = [f"git+{source.as_uri()}"] if how == "git" else ["-e", source]
    run(
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-compile",
        "--no-build-isolation",
        "-I",
        *target,
        cwd=tmp_path / "env",
    )

    for folder in (source, tmp_path, tmp_path / "env"):
        version, file, _, shown = run(python, "-c", FIRST_LINES, "--version", cwd=folder).split()
        assert version == shown == distlqr.__version__
        assert file.startswith(str(tmp_path))
    assert '"cvar95"' in run(python.with_name("distlqr"), "exact", "scalar", "--json", cwd=source)
    for top in ("analytic", "envs", "agents", "experiments"):
        for path in (source / top).rglob("*.*"):
            assert "__pycache__" in path.parts or (Path(file).parent / path.relative_to(source)).exists()
