"""`probe --export` and `probe --grade`: the probe for an agent in another process or language."""

from pathlib import Path

from distlqr.analytic.files import reading
from distlqr.envs.probe import ProbeEnv, make_probe
from distlqr.experiments.critics.exchange import export, read_export
from distlqr.experiments.predictors import read_atoms

from .circumstances import Circumstances, Normaliser
from .data import TRANSITIONS, ProbeTask
from .probing import graded
from .report import ProbeReport


def export_probe(folder: Path, env: ProbeEnv, seed: int) -> None:
    task = ProbeTask(env)
    config = {"command": "probe", "exported": True, **task.config(), "seed": seed}
    export(folder, config, task.files(TRANSITIONS[env.probe_version], seed).items())


def grade_probe(folder: Path, rewards: bool, allowed: tuple[str, ...]) -> ProbeReport:
    """The report on `predictions.npz`, which has a row for each query, or the shape `(states, actions, atoms)`."""
    config = read_export(folder, "probe")["config"]
    env = make_probe(config.get("version", 0), config.get("continuous"), config.get("reward_scale"))
    task = ProbeTask(env)
    arrays = task.answers(folder)
    weights = Normaliser()
    prediction = weights((arrays["values"], arrays.get("weights")))
    with reading(folder / "predictions.npz", limit=2**40):
        if arrays.get("weights", arrays["values"]).ndim == 3:
            found = read_atoms(prediction, len(env.states), len(task.states) // len(env.states), rewards)
        else:
            found = read_atoms(prediction, len(task.states), rewards=rewards)
    return graded(found, env, rewards, allowed, Circumstances(weights.worst_sum))
