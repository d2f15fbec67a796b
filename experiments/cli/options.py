"""The options that several commands share, and what they turn into."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from distlqr.experiments.settings import Conditions, label

PROBLEM_HELP = "A preset's name or a problem file."
ProblemName = Annotated[str, Argument(help=PROBLEM_HELP)]
NoiseName = Annotated[
    str | None, Option(help="gaussian, uniform, bimodal, laplace or student-t, at the problem's covariance.")
]
Gamma = Annotated[float | None, Option(help="Another discount, in (0, 1).")]
Gain = Annotated[str | None, Option(help='K for u = K x, as "[1 0; 0 1]" or a file. By default the optimal gain.')]
Observation = Annotated[str | None, Option(help="For LQG, what a critic sees: augmented (the default) or estimate.")]
TransitionCount = Annotated[int, Option(help="Transitions to learn from.")]
States = Annotated[int, Option(help="Test states to score on.")]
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


def refuse_others(flags: Iterable[str], mode: str, allowed: Sequence[str]) -> None:
    for flag in flags:
        if flag not in allowed:
            raise ValueError(f"--{flag} does not go with {mode}")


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
    source: str,
    gamma: float | None,
    noise: str | None,
    gain: str | None,
    offset: str | None,
    observation: str | None,
    states: int,
    conditions: Conditions,
) -> tuple[Any, str]:
    """The task, and its name in tables."""
    from distlqr.analytic import as_problem
    from distlqr.experiments.tasks import LinearTask

    problem = as_problem(source, gamma, noise)
    conditions = replace(conditions, offset=read_offset(offset, problem))
    task = LinearTask(problem, read_gain(gain), observation, states, conditions)
    return task, label(source, gamma, noise, observation, conditions)
