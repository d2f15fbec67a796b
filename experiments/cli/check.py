"""`distlqr check`: check a saved model's critic on an environment, or on logs."""

import json
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from distlqr.experiments.output.terminal import say
from distlqr.experiments.settings import CHECK_QUERIES, CVAR_LEVEL

from .options import Json, Out, refuse_others


def check(
    context: typer.Context,
    model: Annotated[Path, Argument(help="A saved model: one of our agents, or sb3-contrib's QRDQN or TQC.")],
    env: Annotated[
        str, Argument(help="A Gymnasium id, or module:id to import its module; or a CSV or NPZ file of logs.")
    ],
    vec_normalize: Annotated[Path | None, Option(help="The saved VecNormalize, if it was trained with one.")] = None,
    env_kwargs: Annotated[str | None, Option(help='Arguments of the environment, as JSON: {"g": 9.81}.')] = None,
    level: Annotated[float, Option(help="Of the CVaR that is judged: 0.95 is the worst 5%.")] = CVAR_LEVEL,
    queries: Annotated[int, Option(help="Visited states to branch from.")] = CHECK_QUERIES,
    rollouts: Annotated[int | None, Option(help="Rollouts from each. By default 32, or more if need be.")] = None,
    rewards: Annotated[
        bool | None, Option("--rewards/--costs", help="The sign of the report. By default the model's own.")
    ] = None,
    seed: Annotated[int, Option(help="For the states and the rollouts.")] = 0,
    jobs: Annotated[int, Option(help="Processes that step the environment.")] = 1,
    limit_ends_return: Annotated[
        bool, Option("--limit-ends-return", help="The critic counts only the steps before the time limit.")
    ] = False,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Check a saved model's critic against rollouts in its environment, or logs. Exits with 1 unless it passes."""
    from distlqr.agents.core.logs import SUFFIXES
    from distlqr.experiments.check.checks import check_critic, check_episodes
    from distlqr.experiments.output.run_folder import RESULTS, vacant

    vacant(out, "check")
    if vec_normalize is None and (beside := sorted(model.parent.glob("*[vV]ec*[nN]ormalize*.pkl"))):
        warnings.warn(f"if the model was trained with {beside[0]}, give it as --vec-normalize", stacklevel=1)
    options: dict[str, Any] = {"rewards": rewards, "seed": seed, "level": level}
    if Path(env).suffix.lower() in SUFFIXES or Path(env).is_file():
        of_an_env = {"env_kwargs", "queries", "rollouts", "jobs", "limit_ends_return"}
        refuse_others(context, "logs", *context.params.keys() - of_an_env)
        report = check_episodes(model, env, vec_normalize=vec_normalize, **options)
    else:
        source = _environment(env, env_kwargs, vec_normalize)
        options |= {"queries": queries, "rollouts": rollouts, "jobs": jobs, "limit_ends_return": limit_ends_return}
        report = check_critic(model, source, **options)
    folder = report.save(out)
    if as_json:
        typer.echo((folder / RESULTS).read_text(encoding="utf-8"), nl=False)
    else:
        say(f"{report}\n\nThe page, with pictures: {folder / 'report.html'}")
    if not report.passed:
        raise typer.Exit(1)


def _environment(name: str, arguments: str | None, statistics: Path | None) -> Any:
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
