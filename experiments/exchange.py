"""`distlqr export` and `distlqr score`: data out to any other stack, and its predictions back."""

from pathlib import Path
from typing import Any

from distlqr.analytic import as_problem, validation
from distlqr.analytic.array_files import read_npz
from distlqr.analytic.problem_file import check_keys

from .data import collect
from .evaluation import assess
from .run_folder import RESULTS, Run, fingerprint, read_results, write_arrays
from .task import Task


def export(task: Task, label: str, transitions: int, seed: int, out: Path | None) -> Path:
    data = collect(task, transitions, validation.count("seed", seed))
    run = Run.create(
        out, {"command": "export", "task": label, **task.config(), "transitions": transitions, "seed": seed}
    )
    write_arrays(run.folder / "transitions.npz", {**data, "rewards": -data["costs"], "gamma": task.problem.gamma})
    write_arrays(run.folder / "states.npz", {"states": task.states})
    return run.folder


def score_file(
    source: str, path: Path, gamma: float | None, noise: str | None, observation: str | None, rewards: bool
) -> dict[str, Any]:
    """Score an `.npz` of predictions. `source` may be a run's folder, whose problem and gain are then used."""
    arrays = read_npz(path)
    try:
        check_keys(arrays, ("states", "values"), ("weights",))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if (Path(source) / RESULTS).is_file():
        config = read_results(Path(source))["config"]
        if "gain" not in config:
            raise ValueError(f"{source} is a {config.get('command')} run with no single gain; name the problem instead")
        problem, K, observation = config["problem"], config["gain"], observation or config["observation"]
        task = Task(as_problem(problem, gamma, noise), K, observation, arrays["states"])
    else:
        task = Task(as_problem(source, gamma, noise), None, observation, arrays["states"])
        _refuse_another_task(task, path)
    evaluation = assess((arrays["values"], arrays.get("weights")), task.states, task.law, rewards)
    return {"states": len(task.states), "gamma": task.problem.gamma, **evaluation.summary()}


def _refuse_another_task(task: Task, path: Path) -> None:
    """A forgotten --gamma or --noise would give wrong scores that look right."""
    folder = path.resolve().parent.parent
    if path.resolve().parent.name != "predictions" or not (folder / RESULTS).is_file():
        return
    config = read_results(folder)["config"]
    if config.get("command") == "bench" and any(
        fingerprint(config[key]) != fingerprint(task.config()[key]) for key in ("problem", "observation")
    ):
        raise ValueError(f"{path} was made for another task ({config['task']}); give its folder {folder} as PROBLEM")
