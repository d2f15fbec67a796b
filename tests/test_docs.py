"""The README and the manual do what they say.

Every snippet is run. What a Python snippet prints must be shown in a `text` block right after it, where `...` stands
for anything. Numbers must agree to the digits shown, or as a comment like `<!-- within 10% -->` above the block says.
A snippet whose output is shown runs as written. The others train on a small budget.
"""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import pytest
from sb3_contrib import QRDQN

from distlqr.agents.online.off_policy import ResumableAlgorithm
from distlqr.analytic import load_problem
from distlqr.experiments.exams.definition import load_exam
from distlqr.experiments.paper import reproduce
from distlqr.experiments.sweep.sweep_file import read_sweep

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALL = {
    "bench": "--transitions 2000 --states 4 --updates 1",
    "export": "--transitions 2000 --states 4",
    "train": "--steps 200",
}
NUMBER = r"-?\d+(?:\.\d*)?(?:e[-+]?\d+)?"
BLOCK = r"^```(\w*)\n(.*?)^```\n(?:\n(?:<!-- within (\d+)% -->\n)?```text\n(.*?)^```)?"


class Snippet(NamedTuple):
    language: str
    code: str
    percent: str
    shown: str


def snippets(page):
    found = map(Snippet._make, re.findall(BLOCK, page.read_text(), re.DOTALL | re.MULTILINE))
    return [snippet for snippet in found if snippet.language != "text"]


def agree(shown, found, share=0.0):
    half_a_digit = 0.5 * 10.0 ** Decimal(shown).as_tuple().exponent
    return abs(float(found) - float(shown)) <= max(half_a_digit * (1 + 1e-9), share * abs(float(shown)))


def shows(shown, printed, share=0.0):
    """Whether the words are the same and the numbers agree. Spacing, and the length of a table's rule, are free."""
    pattern = ""
    numbers = []
    for token in re.findall(rf"\.\.\.|{NUMBER}|─+|\S", shown):
        if re.fullmatch(NUMBER, token):
            numbers.append(token)
            pattern += rf"\s*(?<![\d.-])({NUMBER})(?!\d)"
        else:
            pattern += r"\s*" + {"...": ".*?", "─" * len(token): "─+"}.get(token, re.escape(token))
    match = re.fullmatch(pattern, printed.strip(), re.DOTALL)
    return bool(match) and all(agree(*pair, share) for pair in zip(numbers, match.groups(), strict=True))


@pytest.mark.parametrize(
    ("shown", "printed", "share", "expected"),
    [
        ("mean -1.22", "mean   -1.2249\n", 0, True),
        ("mean -1.22", "mean -1.2251", 0, False),
        ("mean -1.22", "mean -1.3", 0.1, True),
        ("mean -1.22", "mean 1.22", 0.1, False),
        ("too narrow", "too wide", 0.1, False),
        ("[]", "[]\nand more", 0, False),
        ("... 0.5 ───", "took 3 s: 0.5 ─────", 0, True),
        ("... 0.5", "10.5", 0, False),
        ("... 0.5", "-0.5", 0, False),
        ("", "anything", 0, False),
    ],
)
def test_the_comparison(shown, printed, share, expected):
    assert shows(shown, printed, share) == expected


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name)
def test_snippets_run_and_print_what_is_shown(page, cli, capsys, monkeypatch):
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr("distlqr.experiments.workers.locally", in_this_process)
    monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda *_: None)  # pictures have tests of their own
    namespace = {"__name__": "__main__"}
    for language, code, percent, shown in snippets(page):
        with monkeypatch.context() as patch:
            if not shown:
                shorten(patch)
            if language == "python":
                exec(code, namespace)
                printed = capsys.readouterr().out
            elif language == "sh":
                lines = (shlex.split(line, comments=True) for line in code.splitlines())
                printed = "".join(run_line(words, cli, capsys, patch) for words in lines)
            else:
                assert language == "toml"
                Path("snippet.toml").write_text(code)
                assert (read_sweep if "critics" in code else load_problem)(Path("snippet.toml"))
                printed = ""
        if shown or language == "python":
            assert shows(shown, printed, int(percent or 0) / 100), f"{code}\nprints\n{printed}\nbut shows\n{shown}"


def in_this_process(function, items, jobs):
    """A worker would spend most of its time on imports. The sweeps' and the exam's own tests start real ones."""
    return ((item, function(item)) for item in items)


def shorten(patch):
    for algorithm in (ResumableAlgorithm, QRDQN):
        patch.setattr(algorithm, "learn", shortened(algorithm.learn))
    patch.setattr(reproduce, "_SECTIONS", {"Table 3": reproduce._SECTIONS["Table 3"]})  # test_reproduce.py runs all
    patch.setattr("distlqr.experiments.control.saving_callback._LEVELS", ())  # test_saving.py draws them all
    grid = Path("examples/sweep.toml")
    budget = "transitions = 2000\nupdates = 2\nn_steps = 1\nstates = 4\n"
    grid.write_text(re.sub(r"(?m)^(transitions|updates|n_steps|states) = .*\n", "", grid.read_text()) + budget)


def shortened(learn):
    return lambda model, steps, *arguments, **options: learn(model, min(steps, 200), *arguments, **options)


def run_line(words, cli, capsys, patch):
    """Run one line of a shell snippet, and return what it prints."""
    program, *arguments = words
    if program == "distlqr":
        code = 1 if arguments[0] == "check" else 0  # a model that has hardly trained fails its check
        printed = cli(*arguments, *SMALL.get(arguments[0], "").split(), code=code).out
        assert printed
        return printed
    if program == "python":
        patch.setattr(sys, "argv", arguments)
        runpy.run_path(arguments[0], run_name="__main__")
    elif program == "make":  # `test` is this very run, and `demo` is `distlqr bench`
        subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True)
    else:  # test_install.py installs
        extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
        assert words in [["pip", "install", f".[{extra}]"] for extra in extras]
    return capsys.readouterr().out


def table(page, heading):
    """The rows of the first table after `heading`, by their first cell. Each maps a column's title to its cell."""
    text = (ROOT / "docs" / page).read_text().split(heading, 1)[1]
    lines = re.search(r"(^\|.*\n)+", text, re.MULTILINE)[0].splitlines()
    titles, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {row[0]: dict(zip(titles, row, strict=True)) for row in rows}


@pytest.mark.parametrize(("heading", "version"), [("# Leaderboard", 2), ("## Task by task", 2), ("## Version 1", 1)])
def test_the_leaderboard_is_what_the_package_ships(heading, version):
    exam = load_exam(version)
    columns = {"score": exam.tasks, **exam.families, **{task: [task] for task in exam.tasks}}
    rows = table("leaderboard.md", heading)
    assert list(rows) == [standing.name for standing in exam.baselines()]
    for standing in exam.baselines():
        for title in rows[standing.name].keys() & columns:
            shown = rows[standing.name][title]
            score = standing.score_on(columns[title])
            assert shown == "-" if score is None else agree(shown, score), (standing.name, title, score)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_paths_lead_somewhere(page):
    text = page.read_text()
    targets = [page.parent / link for link in re.findall(r"\]\((?!https:)([^)#]+)", text)]
    targets += [ROOT / path for path in re.findall(r"\b(?:benchmarks|examples)/[\w./]*\w", text)]
    assert [target for target in targets if not target.exists()] == []
