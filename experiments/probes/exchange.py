"""`probe --export` and `probe --grade`: the probe for an agent in another process or language."""

from pathlib import Path
from typing import Any

from distlqr.envs.probe import STATES, ProbeEnv
from distlqr.experiments.critics.exchange import is_near, read_prediction
from distlqr.experiments.evaluation.predictions import action_atoms, atoms
from distlqr.experiments.output.files import to_json, write_arrays, write_text
from distlqr.experiments.output.run_folder import Run, read_results

from . import data
from .probing import graded
from .report import ProbeReport


def export_probe(folder: Path, env: ProbeEnv, seed: int) -> None:
    """Write `environment.json`, `transitions.npz` and `queries.npz`."""
    steps = data.transitions(env, seed)
    derived = {"rewards": -steps["costs"], "truncated": steps["last"] & ~steps["terminated"], "gamma": env.gamma}
    settings = {"continuous": env.continuous, "reward_scale": env.reward_scale}
    config = {"command": "probe", "exported": True, **settings, "seed": seed}
    with Run.create(folder, config, "choose another folder") as run:
        write_text(folder / "environment.json", to_json({"gamma": env.gamma, **settings, "states": _table(env)}))
        write_arrays(folder / "transitions.npz", steps | derived)
        write_arrays(folder / "queries.npz", data.queries(env))
        run.save([], finished=True)


def grade_probe(folder: Path, rewards: bool, allowed: tuple[str, ...]) -> ProbeReport:
    """The report on `predictions.npz`, which has a row for each query, or the shape `(states, actions, atoms)`."""
    config = read_results(folder)["config"]
    if config.get("command") != "probe" or not config.get("exported"):
        raise ValueError(f"{folder} is not a folder that probe --export wrote")
    env = ProbeEnv(config.get("continuous"), config.get("reward_scale"))
    path = folder / "predictions.npz"
    arrays = read_prediction(path, ("values",))
    queries = data.queries(env)
    for name, asked in queries.items():
        if name in arrays and not is_near(arrays[name], asked):
            raise ValueError(f"{path} is for other queries: its {name} are not those of queries.npz")
    rows = len(queries["actions"])
    prediction = arrays["values"], arrays.get("weights")
    try:
        if arrays.get("weights", arrays["values"]).ndim == 3:
            values, weights, _ = action_atoms(prediction, len(STATES), rows // len(STATES))
        else:
            values, weights, _ = atoms(prediction, rows)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return graded((values, weights), env, rewards, allowed)


def _table(env: ProbeEnv) -> list[dict[str, Any]]:
    """All that is needed to write the environment again."""
    keys = ("probability", "next_state", "reward", "terminated")
    return [
        {
            "name": state.name,
            "description": state.description,
            "start_chance": env.initial_state_distrib[index],
            "cut_chance": state.cut_chance,
            "outcomes": [
                [dict(zip(keys, each, strict=True)) for each in outcomes] for outcomes in env.P[index].values()
            ],
        }
        for index, state in enumerate(STATES)
    ]
