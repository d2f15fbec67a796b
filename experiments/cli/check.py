"""`distlqr check`: check a saved model's critic on an environment."""

import json
import pickle
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from distlqr.experiments.output.terminal import say
from distlqr.experiments.settings import CHECK_QUERIES

from .options import Json, Out


def check(
    model: Annotated[Path, Argument(help="A saved model: one of our agents, or sb3-contrib's QRDQN or TQC.")],
    env: Annotated[str, Argument(help="A Gymnasium id. module:id imports the module that registers it.")],
    vec_normalize: Annotated[Path | None, Option(help="The saved VecNormalize, if it was trained with one.")] = None,
    env_kwargs: Annotated[str | None, Option(help='Arguments of the environment, as JSON: {"g": 9.81}.')] = None,
    queries: Annotated[int, Option(help="Visited states to branch from.")] = CHECK_QUERIES,
    rollouts: Annotated[int | None, Option(help="Rollouts from each. By default 32, or more if need be.")] = None,
    rewards: Annotated[
        bool | None, Option("--rewards/--costs", help="The sign of the report. By default the model's own.")
    ] = None,
    seed: Annotated[int, Option(help="For the states and the rollouts.")] = 0,
    jobs: Annotated[int, Option(help="Processes that step the environment.")] = 1,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Check a saved model's critic against rollouts in its environment. Exits with 1 unless it passes."""
    from distlqr.experiments.check.checks import check_critic
    from distlqr.experiments.output.run_folder import RESULTS, vacant

    vacant(out, "check")
    source = _environment(env, env_kwargs, vec_normalize)
    if vec_normalize is None and (beside := sorted(model.parent.glob("*[vV]ec*[nN]ormalize*.pkl"))):
        warnings.warn(f"if the model was trained with {beside[0]}, give it as --vec-normalize", stacklevel=1)
    options: dict[str, Any] = {"rewards": rewards, "seed": seed, "queries": queries, "rollouts": rollouts, "jobs": jobs}
    report = check_critic(_load(model), source, **options)
    folder = report.save(out)
    if as_json:
        typer.echo((folder / RESULTS).read_text(encoding="utf-8"), nl=False)
    else:
        say(f"{report}\n\nThe page, with pictures: {folder / 'report.html'}")
    if not report.passed:
        raise typer.Exit(1)


def _load(path: Path) -> Any:
    """The model, as the class that its saved settings point to."""
    from distlqr import agents
    from distlqr.agents.online.saved_models import saved_settings

    if not path.is_file() and not Path(f"{path}.zip").is_file():
        raise ValueError(f"the model {path} is not a file; give the .zip that model.save wrote")
    settings = saved_settings(path)
    module = str(settings.get("policy_class", {}).get("__module__"))
    if module.startswith("sb3_contrib.qrdqn") or "top_quantiles_to_drop_per_net" in settings:
        try:
            import sb3_contrib
        except ImportError:
            raise ValueError(f"{path} needs sb3-contrib: install distlqr with its [tqc] extra") from None
        algorithm: Any = sb3_contrib.QRDQN if "qrdqn" in module else sb3_contrib.TQC
    elif not module.startswith("distlqr."):
        raise ValueError(
            f"{path} must hold one of our agents, or sb3-contrib's QRDQN or TQC; its policy is of {module}"
        )
    elif "split" in module:
        algorithm = agents.SplitActorCritic
    else:
        algorithm = agents.DistributionalDQN if "exploration_steps" in settings else agents.DistributionalActorCritic
    return algorithm.load(path, custom_objects={"buffer_size": 1})  # the replay buffer would never be filled


def _environment(name: str, arguments: str | None, statistics: Path | None) -> Any:
    import gymnasium
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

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
    try:
        return VecNormalize.load(str(statistics), DummyVecEnv([lambda: env]))
    except (pickle.UnpicklingError, EOFError, AttributeError, AssertionError) as error:
        raise ValueError(
            f"--vec-normalize needs a saved VecNormalize of {name}, and {statistics} is not: {error}"
        ) from None
