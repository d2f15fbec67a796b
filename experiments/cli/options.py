"""The options that several commands share, and what they turn into."""

from collections.abc import Callable
from functools import update_wrapper
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from distlqr.experiments.settings import PROBLEM, Budget, Conditions, label

PROBLEM_HELP = "A preset's name or a problem file."
ProblemName = Annotated[str, Argument(help=PROBLEM_HELP)]
NoiseName = Annotated[
    str | None, Option(help="gaussian, uniform, bimodal, laplace or student-t, at the problem's covariance.")
]
Gamma = Annotated[float | None, Option(help="Another discount, in (0, 1).")]
Gain = Annotated[str | None, Option(help='K for u = K x, as "[1 0; 0 1]" or a file. By default the optimal gain.')]
Observation = Annotated[str | None, Option(help="For LQG, what a critic sees: augmented (the default) or estimate.")]
TransitionCount = Annotated[int, Option(help="Transitions to learn from.")]
Out = Annotated[Path | None, Option(help="The run's folder. By default one under runs/.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Offset = Annotated[str | None, Option(help="A constant to add to K x, as 0.5,0,-1; or 'optimal'.")]
BehaviourNoise = Annotated[
    float | None, Option(metavar="SD", help="Learn action values, from data with this much Gaussian action noise.")
]
PolicyNoise = Annotated[float, Option(metavar="SD", help="Gaussian action noise in the policy that is evaluated.")]
Warp = Annotated[bool, Option("--warp", help="Show the critic the state through a fixed nonlinear map.")]
Jobs = Annotated[int | None, Option(help="Local processes. By default one for each core.")]
Scheduler = Annotated[str | None, Option(help="A Dask scheduler's address, in place of local processes.")]
Rewards = Annotated[bool, Option("--rewards", help="The values are returns in the reward sign.")]


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def refuse_others(context: Context, mode: str, *allowed: str) -> None:
    """Refuse any flag on the command line that is not `allowed` in this `mode`."""
    for name in context.params:
        if name not in allowed and getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE":
            raise ValueError(f"--{name.replace('_', '-')} does not go with {mode}")


def numbers(name: str, text: str | None) -> Any:
    if text is None:
        return None
    try:
        return [float(part) for part in text.strip("[] ").replace(";", " ").replace(",", " ").split()]
    except ValueError:
        raise ValueError(f"{name} must be numbers separated by commas, found {text!r}") from None


def read_gain(text: str | None) -> Any:
    from distlqr.analytic.files import read_array

    return None if text is None else read_array("the gain K", text, Path())


def read_offset(text: str | None, problem: Any) -> Any:
    return problem.optimal_offset().tolist() if text == "optimal" else numbers("offset", text)


def build_task(
    problem: ProblemName = PROBLEM,
    noise: NoiseName = None,
    gamma: Gamma = None,
    gain: Gain = None,
    observation: Observation = None,
    states: Annotated[int, Option(help="Test states to score on.")] = Budget.states,
    behaviour_noise: BehaviourNoise = None,
    policy_noise: PolicyNoise = 0.0,
    warp: Warp = False,
    offset: Offset = None,
) -> tuple[Any, str]:
    """The task, and its name in tables."""
    from distlqr.analytic import as_problem
    from distlqr.experiments.tasks import LinearTask

    built = as_problem(problem, gamma, noise)
    conditions = Conditions(behaviour_noise, policy_noise, offset=read_offset(offset, built), warp=warp)
    task = LinearTask(built, read_gain(gain), observation, states, conditions)
    return task, label(problem, gamma, noise, observation, conditions)


def on_a_task(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of `build_task`. What that returns becomes the command's first two arguments."""
    shared = signature(build_task).parameters

    def run(**flags: Any) -> None:
        command(*build_task(**{name: flags.pop(name) for name in shared}), **flags)

    vars(run)["__signature__"] = Signature([*shared.values(), *list(signature(command).parameters.values())[2:]])
    return update_wrapper(run, command, ("__name__", "__doc__"))
