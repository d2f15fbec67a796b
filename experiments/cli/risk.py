"""`distlqr risk`: how bad a saved model's return can get, or that of logged episodes."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from distlqr.experiments.settings import CVAR_LEVEL, RISK_EPISODES

from .models import EnvJobs, EnvKwargs, Level, VecNormalizeFile, environment, show, warn_of_statistics
from .options import Json, Out, numbers


def risk(
    source: Annotated[
        list[str],
        Argument(metavar="MODEL... ENV | LOGS", help="Saved models and a Gymnasium id; or a CSV or NPZ file alone."),
    ],
    gamma: Annotated[float, Option(help="The discount. By default there is none.")] = 1.0,
    episodes: Annotated[int | None, Option(help=f"For each model. By default {RISK_EPISODES:,}.")] = None,
    level: Level = CVAR_LEVEL,
    limit: Annotated[float | None, Option(help="Give the chance of a return below this.")] = None,
    precision: Annotated[float | None, Option(help="Say how many episodes give intervals of this half-width.")] = None,
    bounds: Annotated[str | None, Option(help="The least and greatest return, as 0,500, for a guarantee.")] = None,
    vec_normalize: VecNormalizeFile = None,
    env_kwargs: EnvKwargs = None,
    seed: Annotated[int, Option(help="For the episodes.")] = 0,
    jobs: EnvJobs = 1,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Estimate the mean, quantiles and CVaR of a policy's return, each with an interval. Or compare several."""
    from distlqr.experiments.output.run_folder import vacant
    from distlqr.experiments.risk.estimate import estimate_return

    vacant(out, "risk")
    *models, last = source
    if not models and (vec_normalize or env_kwargs):
        raise ValueError("--vec-normalize and --env-kwargs are for a model and its environment; logs need neither")
    if len(models) > 1 and vec_normalize:
        raise ValueError("--vec-normalize holds one model's statistics; run the command for each model")
    for model in models:
        warn_of_statistics(Path(model), vec_normalize)
    env = environment(last, env_kwargs, vec_normalize) if models else last
    policy = dict(zip(models, models, strict=True)) if len(models) > 1 else next(iter(models), None)
    asked: dict[str, Any] = {
        "level": level,
        "limit": limit,
        "precision": precision,
        "bounds": numbers("bounds", bounds),
    }
    show(estimate_return(env, policy, gamma, episodes, seed, jobs=jobs, **asked), out, as_json)
