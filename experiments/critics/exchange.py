"""Data out to any other stack, and its predictions back."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from distlqr.analytic import as_problem
from distlqr.analytic.files import problem_table
from distlqr.analytic.validation import Array
from distlqr.experiments.evaluation import Evaluation, assess
from distlqr.experiments.output.files import fingerprint, to_json, write_arrays, write_text
from distlqr.experiments.output.run_folder import RESULTS, Run, read_results
from distlqr.experiments.registry import ALGORITHMS
from distlqr.experiments.settings import PLAIN, Conditions
from distlqr.experiments.tasks import LinearTask, Task
from distlqr.experiments.tasks.base import is_near, read_prediction


def export(out: Path | None, config: Mapping[str, Any], files: Iterable[tuple[str, Mapping[str, Any]]]) -> Path:
    """Write the `files` of one task or many, by their paths, as a new run."""
    with Run.create(out, config, "choose another folder") as run:
        for name, content in files:
            if name.endswith(".npz"):
                write_arrays(run.folder / name, content)
            else:
                write_text(run.folder / name, to_json(content))
        run.save([], finished=True)
    return run.folder


def read_export(folder: Path, command: str) -> dict[str, Any]:
    document = read_results(folder)
    if document["config"].get("command") != command or not document["config"].get("exported"):
        raise ValueError(f"{folder} is not a folder that {command} --export wrote")
    return document


def assess_arrays(arrays: Mapping[str, Array], task: Task, rewards: bool, most_atoms: int | None = None) -> Evaluation:
    movable = bool(arrays["movable"]) if "movable" in arrays else None
    prediction = arrays["values"], arrays.get("weights")
    return assess(
        prediction, task.states, task.law, rewards, movable=movable, actions=task.actions, most_atoms=most_atoms
    )


def score_file(
    source: str,
    path: Path,
    gamma: float | None,
    noise: str | None,
    observation: str | None,
    rewards: bool,
    conditions: Conditions = PLAIN,
) -> dict[str, Any]:
    """Score an `.npz` of predictions. `source` may be a run's folder, whose problem and policy are then used."""
    arrays = read_prediction(path, "states", "values")
    named = _stored_task(Path(source), path) if (Path(source) / RESULTS).is_file() else {"problem": source}
    problem = as_problem(named["problem"], gamma, noise)
    changes = conditions.table()
    if observation is not None:
        changes["observation"] = observation
    # A run's own predictions are for that run's task. Against another they would give wrong scores that look right.
    owner = path.resolve().parent.parent
    if path.resolve().parent.name == "predictions" and (owner / RESULTS).is_file():
        named = _stored_task(owner, path)
        same = fingerprint(problem_table(problem)) == fingerprint(named["problem"])
        if not same or any(named.get(key) != value for key, value in changes.items()):
            raise ValueError(f"{path} was made for another task; give its folder {owner} as PROBLEM, with no changes")
    config = {**named, **changes, "problem": problem}
    if "behaviour_noise" in config and "actions" not in arrays:
        raise ValueError(f"{path}: this task asks for action values, so the file must hold the actions too")
    task = LinearTask.from_config(config, arrays["states"], arrays.get("actions"))
    seen = arrays.get("observations")
    if seen is None or not is_near(seen, task.observed(task.states)):  # then `states` are as the learner saw them
        if seen is not None and not is_near(seen, task.states):
            raise ValueError(f"{path}: its observations are not those of its states")
        task = LinearTask.from_config(config, task.unobserved(task.states), task.actions)
    return {"states": len(task.states), "gamma": problem.gamma, **assess_arrays(arrays, task, rewards).summary()}


def _stored_task(folder: Path, predictions: Path) -> dict[str, Any]:
    """The problem, gain and observation that a run's predictions belong to."""
    document = read_results(folder)
    config: dict[str, Any] = document["config"]
    if "cells" in config:
        for cell in config["cells"]:
            if cell.get("cell") == predictions.stem:
                if "problem" not in config["tasks"][cell["task"]]:
                    raise ValueError(f"score takes linear tasks alone, found {cell['task']}; use exam --grade")
                return dict(config["tasks"][cell["task"]])
        raise ValueError(f"{predictions.name} is not a cell of the run in {folder}; name the problem instead")
    if "algo" in config and ALGORITHMS[config["algo"]].discrete:  # it was scored against the optimal policy
        return {"problem": config["problem"], "offset": as_problem(config["problem"]).optimal_offset().tolist()}
    if config.get("command") == "train" and document["results"]:
        observation = "estimate" if "C" in config["problem"] else "state"
        config = {**document["results"][0], **config, "observation": observation}
    if "gain" not in config:
        raise ValueError(f"the run in {folder} has no linear gain, so there is no exact law to score against")
    return config
