"""What the commands that take a saved model and its environment share."""

import json
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from distlqr.experiments.output.terminal import say

VecNormalizeFile = Annotated[Path | None, Option(help="The saved VecNormalize, if it was trained with one.")]
EnvKwargs = Annotated[str | None, Option(help='Arguments of the environment, as JSON: {"g": 9.81}.')]
EnvJobs = Annotated[int, Option(help="Processes that step the environment.")]
Level = Annotated[float, Option(help="Of the CVaR: 0.95 is the mean of the worst 5%.")]


def environment(name: str, arguments: str | None, statistics: Path | None) -> Any:
    import gymnasium
    from stable_baselines3.common.vec_env import DummyVecEnv

    from distlqr.experiments.predictors import as_normaliser

    sys.path.append(str(Path.cwd()))  # for module:id
    try:
        keywords = json.loads(arguments or "{}")
    except ValueError as error:
        raise ValueError(f"--env-kwargs must be a JSON object, found {arguments!r}: {error}") from None
    try:
        env = gymnasium.make(name, **keywords)
    except (gymnasium.error.Error, ImportError, TypeError) as error:
        raise ValueError(f"the environment {name!r} cannot be made: {error}") from None
    if statistics is None:
        return env
    normaliser = as_normaliser(statistics)
    try:
        normaliser.set_venv(DummyVecEnv([lambda: env]))
    except AssertionError as error:
        raise ValueError(f"--vec-normalize needs a saved VecNormalize of {name}: {error}") from None
    return normaliser


def warn_of_statistics(model: Path, given: Path | None) -> None:
    if given is None and (beside := sorted(model.parent.glob("*[vV]ec*[nN]ormalize*.pkl"))):
        warnings.warn(f"if the model was trained with {beside[0]}, give it as --vec-normalize", stacklevel=1)


def show(report: Any, out: Path | None, as_json: bool) -> None:
    """Save the report, and print it."""
    from distlqr.experiments.output.run_folder import RESULTS

    folder = report.save(out)
    if as_json:
        typer.echo((folder / RESULTS).read_text(encoding="utf-8"), nl=False)
    else:
        say(f"{report}\n\nThe page, with pictures: {folder / 'report.html'}")
