"""The `distlqr` command. Each subcommand imports its own machinery, so that `--help` and `exact` start at once."""

import sys
import traceback
import warnings
from pathlib import Path
from typing import Annotated, Any

import gymnasium
import typer
from typer import Argument, Option

from distlqr import RISK_TASKS, __version__
from distlqr.experiments.output.terminal import say, show_table
from distlqr.experiments.registry import ALGORITHMS, CRITICS
from distlqr.experiments.settings import ANY_HEAD, BENCH_CRITICS, PROBLEM, Budget, Conditions, TrainSettings, label

from .check import check
from .exams import exam, tune
from .options import (
    PROBLEM_HELP,
    BehaviourNoise,
    Gain,
    Gamma,
    Jobs,
    Json,
    NoiseName,
    Observation,
    Offset,
    Out,
    PolicyNoise,
    ProblemName,
    Rewards,
    Scheduler,
    TransitionCount,
    Warp,
    given,
    numbers,
    on_a_task,
    read_gain,
    read_offset,
)
from .probing import probe
from .risk import risk

app = typer.Typer(
    help="A test bench for distributional reinforcement learning where the right answer is known.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback(invoke_without_command=True)
def _options(version: Annotated[bool, Option("--version", help="Show the version.")] = False) -> None:
    if version:
        say(f"distlqr {__version__}")
        raise typer.Exit


@app.command("list")
def list_names() -> None:
    """Show the presets, noises, critics and algorithms."""
    from .listing import show_names

    show_names()


app.command()(probe)
app.command()(tune)
app.command()(exam)
app.command()(check)
app.command()(risk)


@app.command()
@on_a_task
def bench(
    task: Any,
    name: str,
    critic: Annotated[
        list[str] | None,
        Option(
            help=f"{', '.join(CRITICS)} or package.module:Class. Repeatable; by default {' and '.join(BENCH_CRITICS)}."
        ),
    ] = None,
    seed: Annotated[list[int] | None, Option(help="Repeatable; by default 0.")] = None,
    transitions: TransitionCount = Budget.transitions,
    updates: Annotated[int | None, Option(help="Gradient steps of each TD critic.")] = None,
    atoms: Annotated[int | None, Option(help="Atoms of each TD critic.")] = None,
    kappa: Annotated[
        float | None, Option(help="The Huber threshold. Only 0, the default, estimates quantiles.")
    ] = None,
    out: Out = None,
) -> None:
    """Train critics and score them against the exact law."""
    from distlqr.experiments.critics.bench import bench
    from distlqr.experiments.critics.spec import CriticSpec

    shared = given(updates=updates, atoms=atoms, kappa=kappa)
    specs = [CriticSpec.of(each, shared) for each in dict.fromkeys(critic or BENCH_CRITICS)]
    if shared and not any(spec.is_head() for spec in specs):
        warnings.warn(f"--{next(iter(shared))} is for TD critics and there is none, so it has no effect", stacklevel=1)
    bench(task, name, specs, seed or [0], transitions, out)


@app.command()
def exact(
    problem: ProblemName,
    x0: Annotated[str | None, Option(help="The first state, as 1,1,1. By default all ones.")] = None,
    exceed: Annotated[str | None, Option(help="Costs whose exceedance probability to give, as 40,60.")] = None,
    noise: NoiseName = None,
    gamma: Gamma = None,
    gain: Gain = None,
    tol: Annotated[float | None, Option(help="The CDF error to stay within.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the law into this new image file.")] = None,
    json: Json = False,
    offset: Offset = None,
    policy_noise: PolicyNoise = 0.0,
    horizon: Annotated[int | None, Option(help="The number of steps, in place of the problem's own.")] = None,
) -> None:
    """Print the gain and the exact law of the cost from one state."""
    from distlqr.analytic import as_problem
    from distlqr.experiments.output.files import to_json

    from .exact import exact, long_work, plot_exact, show_exact

    built = as_problem(problem if horizon is None else as_problem(problem).replace(horizon=horizon), gamma, noise)
    with long_work(built.state_dim):
        policy = Conditions(policy_noise=policy_noise, offset=read_offset(offset, built))
        summary, law = exact(built, read_gain(gain), policy, numbers("x0", x0), numbers("exceed", exceed), tol)
    if plot is not None:
        plot_exact(law, label(problem, gamma, noise), plot)
    if json:
        sys.stdout.write(to_json(summary))
    else:
        show_exact(label(problem, gamma, noise), summary)


@app.command()
def train(
    problem: Annotated[str | None, Argument(help=f"{PROBLEM_HELP} Or a risk task's id. By default {PROBLEM}.")] = None,
    algo: Annotated[str | None, Option(help=f"{', '.join(ALGORITHMS)}. By default {TrainSettings.algo}.")] = None,
    policy: Annotated[str | None, Option(help="linear (the default of our actor-critics) or mlp.")] = None,
    steps: Annotated[int | None, Option(help=f"Environment steps in all. By default {TrainSettings.steps:,}.")] = None,
    seed: Annotated[int | None, Option(help=f"By default {TrainSettings.seed}.")] = None,
    risk_level: Annotated[float | None, Option(help="The level of the CVaR to minimise, and to score.")] = None,
    exploration: Annotated[
        float | None, Option(help="The action noise's deviation over half the box, or a DQN's last epsilon.")
    ] = None,
    noise: NoiseName = None,
    gamma: Gamma = None,
    out: Out = None,
    resume: Annotated[bool, Option("--resume", help="Go on with the run in --out.")] = False,
    head: Annotated[
        str | None,
        Option(help="In place of --algo: the plain actor-critic with this head, a name or package.module:Class."),
    ] = None,
) -> None:
    """Train an agent, and score it against the truth as it learns."""
    from distlqr.analytic import as_problem

    if resume and out is None:
        raise ValueError("--resume needs --out, the folder of the run")
    if head is not None and algo is None:
        algo = ANY_HEAD
    if problem in RISK_TASKS and given(gamma=gamma, noise=noise):
        raise ValueError(f"{problem} is a fixed task; leave --gamma and --noise out")
    built: Any = problem if problem in RISK_TASKS else as_problem(problem or PROBLEM, gamma, noise)
    if problem in RISK_TASKS:
        built = getattr(gymnasium.make(built).unwrapped, "problem", built)  # one of them is a plant
    from distlqr.experiments.control import train

    chosen = given(algo=algo and algo.lower(), policy=policy, steps=steps, seed=seed)
    chosen |= given(risk_level=risk_level, exploration=exploration, head=head)
    if resume and out is not None:
        train.resume(out, built if given(problem=problem, gamma=gamma, noise=noise) else None, chosen)
    else:
        train.train(built, label(problem or PROBLEM, gamma, noise), TrainSettings(**chosen), out)


@app.command()
def reproduce(out: Out = None) -> None:
    """Compute the paper's figures and tables again, beside the printed ones."""
    from distlqr.experiments.paper.reproduce import reproduce

    reproduce(out)


@app.command()
@on_a_task
def export(
    task: Any,
    name: str,
    seed: Annotated[int, Option(help="The same seed gives the data that bench uses.")] = 0,
    transitions: TransitionCount = Budget.transitions,
    out: Out = None,
) -> None:
    """Write transitions and test states for a critic in any other stack."""
    from distlqr.analytic import validation
    from distlqr.experiments.critics.exchange import export

    files = task.files(transitions, validation.count("seed", seed))
    del files["queries.npz"]
    files["states.npz"] = dict(zip(("states", "actions"), task.queries, strict=False))
    config = {"command": "export", "task": name, **task.config(), "transitions": transitions, "seed": seed}
    folder = export(out, config, files.items())
    say(f"Wrote transitions.npz and states.npz in {folder}. Next: distlqr score {folder} PREDICTIONS.npz")


@app.command()
def score(
    problem: Annotated[str, Argument(help="A preset's name, a problem file, or the folder of an export or a bench.")],
    predictions: Annotated[Path, Argument(help="An .npz with states, values, and optionally weights and actions.")],
    noise: NoiseName = None,
    gamma: Gamma = None,
    observation: Observation = None,
    rewards: Rewards = False,
    json: Json = False,
    behaviour_noise: BehaviourNoise = None,
    policy_noise: PolicyNoise = 0.0,
    warp: Warp = False,
) -> None:
    """Score stored predictions against the exact law."""
    from distlqr.experiments.critics.exchange import score_file
    from distlqr.experiments.output.files import to_json

    figures = score_file(
        problem, predictions, gamma, noise, observation, rewards, Conditions(behaviour_noise, policy_noise, warp=warp)
    )
    if json:
        sys.stdout.write(to_json(figures))
    else:
        show_table(
            f"{label(problem, gamma, noise, observation)}: means over the states", ("figure", "value"), figures.items()
        )


@app.command()
def sweep(
    file: Annotated[Path, Argument(help="A sweep file, or 'standard' for the standard suite.")],
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
) -> None:
    """Run a grid of problems, noises, discounts, critics and seeds. Run it again to resume."""
    from distlqr.experiments.critics.runner import outcome_of, run_cells
    from distlqr.experiments.sweep.sweep_file import read_sweep

    out = out or Path("runs") / f"sweep-{file.stem}"
    rows = run_cells(read_sweep(file), outcome_of, {"command": "sweep"}, out, jobs, scheduler)
    say(f"Next: distlqr report {out}")
    if any("error" in row for row in rows):
        raise typer.Exit(1)


@app.command()
def report(
    folder: Annotated[Path, Argument(help="The folder of an exam, a search, a sweep, a bench or a training run.")],
    metric: Annotated[str | None, Option(help="The score to rank by. By default w1_rel, or excess_cost.")] = None,
) -> None:
    """Write a leaderboard as Markdown, CSV and HTML; or for an exam, its report card."""
    from distlqr.experiments.output.run_folder import read_results

    document = read_results(folder)
    if document["config"].get("command") == "exam":
        from distlqr.experiments.exams.definition import exam_of
        from distlqr.experiments.exams.page import write_card

        if metric not in (None, own := exam_of(document).score):
            raise ValueError(f"this exam is ranked by {own} alone, found --metric {metric}")
        say(str(write_card(folder)))
    elif document["config"].get("command") == "tune":
        from distlqr.experiments.exams.tuning import TuneReport

        if metric not in (None, "w1_vs_point"):
            raise ValueError(f"a search is ranked by w1_vs_point alone, found --metric {metric}")
        say(str(TuneReport(folder)))
    else:
        from distlqr.experiments.output.leaderboard import report

        report(folder, metric)


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input is one line on standard error, and the exit code 2. A crash is 3."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}", stderr=True)
        try:
            app(arguments, prog_name="distlqr")
        except (ValueError, OSError) as error:
            say(f"error: {' '.join(str(error).split())}", stderr=True)
            sys.exit(2)
        except Exception:
            if arguments is not None:  # called from Python
                raise
            traceback.print_exc()
            sys.exit(3)  # Python's own 1 would look like a failed check
