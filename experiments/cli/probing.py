"""`distlqr probe`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from distlqr.experiments.output.terminal import say

from .options import Rewards, refuse_others


def probe(
    context: typer.Context,
    critic: Annotated[
        str | None, Option(help="package.module:Class, or one of our heads, to train and grade. By default quantile.")
    ] = None,
    export: Annotated[
        Path | None, Option(help="Write the environment, transitions and queries for another stack into this folder.")
    ] = None,
    grade: Annotated[Path | None, Option(help="Grade the predictions.npz that was added to an export.")] = None,
    rewards: Rewards = False,
    allow: Annotated[list[str] | None, Option(help="A finding that does not fail the probe. Repeatable.")] = None,
    continuous: Annotated[bool, Option("--continuous", help="Use a Box action that changes nothing.")] = False,
    reward_scale: Annotated[float | None, Option(help="Multiply every reward.")] = None,
    version: Annotated[int | None, Option(help="Of the environment: 0, the default, or 1.")] = None,
    seed: Annotated[int | None, Option(help="For the transitions and the critic. By default 0.")] = None,
    out: Annotated[Path | None, Option(help="Also write the report, with its picture, into this folder.")] = None,
) -> None:
    """Name the fault, if there is one, in a distributional critic. The exit code is 1 if it fails."""
    from distlqr.envs.probe import make_probe
    from distlqr.experiments.output.run_folder import vacant
    from distlqr.experiments.probes import exchange, probing

    env = make_probe(version or 0, continuous, 1.0 if reward_scale is None else reward_scale)
    if export is not None:
        refuse_others(context, "--export", "export", "continuous", "reward_scale", "version", "seed")
        exchange.export_probe(export, env, seed or 0)
        say(f"Wrote environment.json, transitions.npz and queries.npz in {export}. Train with gamma {env.gamma},")
        say("and add predictions.npz with your values for each query, and any weights.")
        say(f"Next: distlqr probe --grade {export}")
        return
    vacant(out, "probe")
    if grade is not None:
        refuse_others(context, "--grade", "grade", "rewards", "allow", "out")
        report = exchange.grade_probe(grade, rewards, probing.checked_allow(allow or ()))
    else:
        refuse_others(context, "a probe without --grade", *context.params.keys() - {"rewards"})
        report = probing.probe(critic or "quantile", env, allow=allow or (), seed=seed)
    say(str(report))
    if out is not None:
        say(f"\nWrote {report.save(out) / 'report.html'}")
    if not report.passed:
        raise typer.Exit(1)
