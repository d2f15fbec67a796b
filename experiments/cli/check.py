"""`distlqr check`: check a saved model's critic on an environment, or on logs."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from distlqr.experiments.settings import CHECK_QUERIES, CVAR_LEVEL

from .models import EnvJobs, EnvKwargs, Level, VecNormalizeFile, environment, show, warn_of_statistics
from .options import Json, Out, refuse_others


def check(
    context: typer.Context,
    model: Annotated[Path, Argument(help="A saved model: one of our agents, or sb3-contrib's QRDQN or TQC.")],
    env: Annotated[
        str, Argument(help="A Gymnasium id, or module:id to import its module; or a CSV or NPZ file of logs.")
    ],
    vec_normalize: VecNormalizeFile = None,
    env_kwargs: EnvKwargs = None,
    level: Level = CVAR_LEVEL,
    queries: Annotated[int, Option(help="Visited states to branch from.")] = CHECK_QUERIES,
    rollouts: Annotated[int | None, Option(help="Rollouts from each. By default 32, or more if need be.")] = None,
    rewards: Annotated[
        bool | None, Option("--rewards/--costs", help="The sign of the report. By default the model's own.")
    ] = None,
    seed: Annotated[int, Option(help="For the states and the rollouts.")] = 0,
    jobs: EnvJobs = 1,
    limit_ends_return: Annotated[
        bool, Option("--limit-ends-return", help="The critic counts only the steps before the time limit.")
    ] = False,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Check a saved model's critic against rollouts in its environment, or logs. Exits with 1 unless it passes."""
    from distlqr.experiments.check.checks import check_critic, check_episodes
    from distlqr.experiments.output.run_folder import vacant
    from distlqr.experiments.risk.sources import is_environment

    vacant(out, "check")
    warn_of_statistics(model, vec_normalize)
    options: dict[str, Any] = {"rewards": rewards, "seed": seed, "level": level}
    if not is_environment(env):
        of_an_env = {"env_kwargs", "queries", "rollouts", "jobs", "limit_ends_return"}
        refuse_others(context, "logs", *context.params.keys() - of_an_env)
        report = check_episodes(model, env, vec_normalize=vec_normalize, **options)
    else:
        source = environment(env, env_kwargs, vec_normalize)
        options |= {"queries": queries, "rollouts": rollouts, "jobs": jobs, "limit_ends_return": limit_ends_return}
        report = check_critic(model, source, **options)
    show(report, out, as_json)
    if not report.passed:
        raise typer.Exit(1)
