"""`distlqr tune` and `distlqr exam`."""

import json
from ast import literal_eval
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from distlqr.experiments.output.terminal import say

from .options import Jobs, Out, Rewards, Scheduler, refuse_others


def tune(
    setting: Annotated[list[str], Option(metavar="NAME=VALUE,VALUE", help="The values to try. Repeatable.")],
    critic: Annotated[str, Option(help="package.module:Class, or one of ours.")] = "quantile",
    task: Annotated[list[str] | None, Option(help="Repeatable; by default all sixteen.")] = None,
    seed: Annotated[list[int] | None, Option(help="Repeatable; by default 101.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
) -> None:
    """Find a critic's best settings on the development tasks. Give the same --out to resume."""
    from distlqr.experiments.exams import tuning

    grid = {name: _values(text) for name, text in _pairs(setting).items()}
    report = tuning.tune(critic, grid, tasks=task, seeds=seed, jobs=jobs, scheduler=scheduler, out=out)
    say(f"{report}\n\nNext: distlqr exam --exam-version 2 --critic {critic} --tuned {report.folder}")
    if any("error" in row for row in report.rows):
        raise typer.Exit(1)


def exam(
    context: typer.Context,
    critic: Annotated[
        list[str] | None,
        Option(help="package.module:Class, or one of ours. Repeatable; by default quantile. With --grade, a label."),
    ] = None,
    task: Annotated[list[str] | None, Option(help="Repeatable; by default all twelve.")] = None,
    seed: Annotated[list[int] | None, Option(help="Repeatable; by default 0, 1 and 2.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    export: Annotated[
        Path | None, Option(help="Write the data and queries for another stack into this folder.")
    ] = None,
    grade: Annotated[Path | None, Option(help="Score the predictions that were added to an export.")] = None,
    rewards: Rewards = False,
    exam_version: Annotated[
        int | None, Option(help="2 has linear, finite and nonlinear tasks. 1, the default, has linear ones alone.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Three tasks and one seed, for an unofficial card.")] = False,
    setting: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="For the first critic, and on its card. Repeatable.")
    ] = None,
    tuned: Annotated[Path | None, Option(help="In place of --setting: the folder of a search by tune.")] = None,
    fresh: Annotated[int | None, Option(metavar="SEED", help="With version 2: draw twelve tasks from this.")] = None,
) -> None:
    """Put a critic through the twelve frozen tasks, and write its report card. Give the same --out to resume."""
    from distlqr.experiments.exams import definition, other_stacks, sitting, tuning

    version = sitting.UNNAMED if exam_version is None else exam_version
    if setting and tuned:
        raise ValueError("give --setting or --tuned, not both")
    settings = (
        tuning.TuneReport(tuned).best if tuned else {name: _value(text) for name, text in _pairs(setting).items()}
    )
    if export is not None:
        refuse_others(context, "--export", "export", "task", "seed", "exam_version", "fresh")
        other_stacks.export_exam(definition.load_exam(version, fresh), export, task, seed)
        say(f"Wrote TASK/SEED/transitions.npz and queries.npz in {export}. Add predictions.npz beside each,")
        say("with your values and a copy of all the arrays of queries.npz.")
        say(f"Next: distlqr exam --grade {export}")
        sitting.note_later_version(version)
    elif grade is not None:
        refuse_others(context, "--grade", "grade", "critic", "rewards", "setting")
        card = other_stacks.grade_exam(grade, critic[-1] if critic else None, rewards, settings)
        say(str(card))
        if failures := card.failures():
            raise ValueError(f"{len(failures)} of {len(card.rows)} predictions cannot be scored. First: {failures[0]}")
    else:
        refuse_others(context, "an exam without --grade", *context.params.keys() - {"rewards"})
        card = sitting.exam(
            critic or "quantile",
            tasks=task,
            seeds=seed,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            version=version,
            quick=quick,
            settings=settings,
            fresh=fresh,
        )
        say(str(card))
        if card.failures():
            raise typer.Exit(1)


def _pairs(flags: list[str] | None) -> dict[str, str]:
    pairs = {}
    for flag in flags or ():
        name, _, text = flag.partition("=")
        if not name or not text or name in pairs:
            raise ValueError(f"--setting takes NAME=VALUE, once for each name; found {flag!r}")
        pairs[name] = text
    return pairs


def _value(text: str) -> Any:
    """As JSON or Python writes it, and otherwise text."""
    for read in (json.loads, literal_eval):
        with suppress(ValueError, SyntaxError, TypeError):
            return read(text)
    return text


def _values(text: str) -> list[Any]:
    listed = _value(f"[{text}]")
    return listed if isinstance(listed, list) else [_value(part) for part in text.split(",")]
