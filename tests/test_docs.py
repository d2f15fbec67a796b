"""Every snippet in the README and the docs is run, at a small budget. test_tutorial.py runs the tutorial's in full."""

import re
import runpy
import shlex
import shutil
import sys
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
from sb3_contrib import QRDQN

from distlqr.agents.online import ResumableAlgorithm
from distlqr.analytic import load_problem
from distlqr.experiments import exam
from distlqr.experiments.sweep.sweep_file import read_sweep

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALL = {
    "bench": "--transitions 2000 --states 4 --updates 1",
    "export": "--transitions 2000 --states 4",
    "train": "--steps 200",
}


@pytest.mark.parametrize("page", [page for page in PAGES if page.name != "tutorial.md"], ids=lambda page: page.name)
def test_snippets_run(page, cli, monkeypatch):
    shutil.copytree(ROOT / "examples", "examples")
    grid = Path("examples/sweep.toml")
    grid.write_text(grid.read_text().replace("updates = 500", "updates = 2"))
    for algorithm in (ResumableAlgorithm, QRDQN):
        monkeypatch.setattr(algorithm, "learn", shortened(algorithm.learn))
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr("distlqr.experiments.exam", partial(exam, tasks=["scarce"], seeds=[0]), raising=False)
    monkeypatch.setattr("distlqr.experiments.paper.setting.TRAJECTORIES", 500)
    monkeypatch.setitem(sys.modules, "wandb", SimpleNamespace(init=lambda **_: nullcontext()))  # nothing is uploaded
    namespace = {"__name__": "__main__"}
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE):
        assert language in ("python", "toml", "sh", "text")
        if language == "python":
            exec(text, namespace)
        elif language == "toml":
            Path("snippet.toml").write_text(text)
            assert (read_sweep if "critics" in text else load_problem)(Path("snippet.toml"))
        elif language == "sh":
            for line in text.splitlines():
                run_line(shlex.split(line, comments=True), cli, monkeypatch)


def shortened(learn):
    return lambda model, steps, *arguments, **options: learn(model, min(steps, 200), *arguments, **options)


def run_line(words, cli, monkeypatch):
    program, *arguments = words
    if program == "distlqr":
        code = 1 if arguments[0] == "check" else 0  # a model that has hardly trained fails its check
        assert cli(*arguments, *SMALL.get(arguments[0], "").split(), code=code).out
    elif program == "python":
        monkeypatch.setattr(sys, "argv", arguments)
        runpy.run_path(arguments[0], run_name="__main__")
    elif program == "make":  # `test` is this very run, and `demo` is `distlqr bench`
        assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
    else:
        assert words == ["pip", "install", ".[tqc]"]  # test_install.py runs it


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
