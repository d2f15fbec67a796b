"""A seed gives the same fresh tasks for ever, and every seed gives tasks that are worth sitting."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from distlqr.analytic import FiniteMDP
from distlqr.experiments import ReportCard, exam
from distlqr.experiments.exams import fresh
from distlqr.experiments.exams.definition import digest, load_exam
from distlqr.experiments.output.files import fingerprint
from distlqr.experiments.tasks import FiniteTask, SimulatedTask

# Between them these seeds have every kind. If one changes, mend the code and never the figure.
PINNED = {0: "1799f1d9988f", 5: "dfaf8bcb3d79", 17: "f8939a857c0a"}


def kinds(seed):
    return {
        word.strip()
        for each in load_exam(2, seed).tasks.values()
        for word in each.asks_for.split("(")[1][:-1].split(",")
    }


@pytest.mark.parametrize("seed", PINNED)
def test_the_tasks_of_a_seed_never_change(seed):
    found = []
    for cell in load_exam(2, seed).cells([None], None, 0):
        task = cell.task
        task.moments = lambda: ()  # the truths take long, and follow from the rest
        found += [cell.label, cell.transitions, task.gamma, digest(replace(cell, transitions=400))]
        if isinstance(task, FiniteTask):
            found += [task.simulator.outcomes.tobytes().hex(), task.simulator.actions]
        elif isinstance(task, SimulatedTask):
            found += [task.rollouts, task.sampled_costs(0, 64, 0)]
    assert fingerprint(found) == PINNED[seed]


def test_the_pinned_seeds_have_every_kind():
    named = {word for seed in PINNED for word in kinds(seed) if not word.endswith("states")}
    assert len(named) == 4 + 1 + 2 + 3 + 12  # structures, one state, peaks, tails, simulators


def test_any_seed_gives_stable_plants_proper_tables_and_enough_data():
    for seed in np.random.default_rng(0).integers(2**32, size=3):
        for entry in fresh.fresh_tasks(int(seed)).values():
            task = entry.build()
            assert len(task.transitions(1000, 0)) == 1000
            if entry.family == "linear":
                assert np.abs(np.linalg.eigvals(task.loop.A)).max() < 1
            elif entry.family == "finite":
                mdp = FiniteMDP(task.simulator.table(), task.gamma)
                assert np.mean(task.simulator.actions == mdp.optimal_policy().argmax(axis=1)) > 0.85  # but for ties


def test_an_export_is_graded_beside_the_controls_and_is_not_another_seed_s(cli):
    for seed in (0, 1):
        cli("exam", "--exam-version", 2, "--fresh", seed, "--export", seed, "--task", "sparse", "--seed", 0)
    task = load_exam(2, 0).build("sparse")
    draws = [task.sampled_costs(query, 512, seed=5) for query in range(len(task.states))]
    for seed in (0, 1):
        np.savez(f"{seed}/sparse/0/predictions.npz", values=draws, **np.load("0/sparse/0/queries.npz"))
    assert "fresh tasks 0" in cli("exam", "--grade", 0).out
    scores = {line[0]: line[1] for line in ReportCard(Path("0")).ranking()[1]}
    assert next(iter(scores)) == "yours"
    assert scores["yours"] < 0.1 < 0.5 < scores["normal"]
    assert len(scores) == 5
    assert "its stamp is not this folder's" in cli("exam", "--grade", 1, code=2).err

    document = json.loads(Path("0/results.json").read_text())
    Path("1/results.json").write_text(json.dumps(document | {"config": document["config"] | {"fresh": 1}}))
    assert "fresh tasks 0, which are not its own" in cli("report", 1, code=2).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fresh": 1}, "need version 2"),
        ({"version": 2, "fresh": True}, "fresh must be"),
        ({"version": 2, "fresh": 2**32}, "past the limit"),
        ({"version": 2, "fresh": 1, "tasks": "lake"}, "the choices are easy"),
    ],
)
def test_bad_input(arguments, message, cli):
    with pytest.raises(ValueError, match=message):
        exam("normal", **arguments)


def test_a_numpy_with_other_streams_is_refused(monkeypatch):
    monkeypatch.setattr(np.random, "default_rng", lambda seed: np.random.Generator(np.random.MT19937(seed)))
    with pytest.raises(ValueError, match="other random streams"):
        fresh.fresh_tasks(0)
