"""Write a report card into its run's folder: one self-contained page, tables, and TensorBoard logs."""

import html
from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

from distlqr.experiments.evaluation import CONTROLS
from distlqr.experiments.evaluation.findings import REMEDIES, RULES
from distlqr.experiments.output import figures
from distlqr.experiments.output.files import file_names, write_text
from distlqr.experiments.output.markup import (
    csv_table,
    html_figure,
    html_page,
    html_paragraphs,
    html_table,
    latex_table,
    markdown_table,
    markdown_text,
)
from distlqr.experiments.output.standing import Standing
from distlqr.experiments.output.tensorboard_log import log_summary

from . import pictures
from .card import PAGE, ReportCard
from .paper_table import paper_notes, paper_table

_SCORES = {
    "w1_rel": "w1_rel is the 1-Wasserstein distance to the true law of the cost, over its interquartile range.",
    "w1_vs_point": (
        "w1_vs_point is the 1-Wasserstein distance to the true laws of the cost, over that of their own medians: 0 is "
        "perfect, and 1 is the best that a critic without a distribution can do. In the rules below, the interquartile "
        "range stands for 1.69 times the mean distance from the median, which equals it for a normal law."
    ),
}
_METHOD = (
    "A task's score is a mean over the queries and seeds, and the overall score is their geometric mean. 'Shape only' "
    "is the score once the prediction is shifted to the true mean, and the floor is the best that its atoms could "
    "reach. A ratio of two scores has its 95% interval in parentheses. Seconds are processor time for one task; the "
    "shipped critics' are from our machine, and not from yours."
)


def write_card(folder: Path) -> ReportCard:
    card = ReportCard(folder)
    files = file_names(standing.name for standing in card.standings)
    drawn: dict[str, Figure] = {}
    with figures.optional():
        drawn |= figures.save_all({"scores": figures.score_chart(card.ranked(), card.tasks, files)}, folder)
    for standing in filter(card.findings_of, card.standings):
        with figures.optional():
            sheet = pictures.density_sheet(card, standing)
            drawn |= figures.save_all({f"densities-{files[standing.name]}": sheet}, folder)
    ranking = paper_table(card)
    notes = paper_notes(card)
    write_text(folder / "card.csv", csv_table(*card.comparison()))
    write_text(folder / "ranking.md", f"{markdown_table(*ranking, files)}\n{markdown_text(' '.join(notes))}\n")
    write_text(folder / "ranking.tex", latex_table(*ranking, files, notes))
    sections = [_critic_section(card, standing, files[standing.name], drawn) for standing in card.standings]
    comparison = html_table(*ranking, files) + html_paragraphs(notes)
    comparison += html_figure(drawn.get("scores"), "Each critic's score on each task")
    controls = {name: each.summary for name, each in CONTROLS.items()}
    sections += [
        f"<h2>The ranking</h2>\n{comparison}{_glossary(controls)}",
        f"<h2>The tasks</h2>\n{_glossary({name: card.exam.tasks[name].asks_for for name in card.tasks})}",
        f"<h2>How to read this</h2>\n<p>{html.escape(_SCORES[card.exam.score])} {html.escape(_METHOD)}</p>\n",
        html_table(("finding", "rule", "what to try"), [(words, RULES[words], REMEDIES[words]) for words in RULES]),
    ]
    for title, sentences in (("Settings", card._tuning()), ("Warnings", card._doubts()), ("Failed", card.failures())):  # noqa: SLF001
        if sentences:
            sections.insert(0, f"<h2>{title}</h2>\n{html_paragraphs(sentences)}")
    write_text(folder / PAGE, html_page(card.exam.title, "".join(sections)))
    return card


def _critic_section(card: ReportCard, standing: Standing, file: str, drawn: Mapping[str, Figure]) -> str:
    """One critic's part of the page. The same figures and pictures go to its TensorBoard run."""
    sheet = drawn.get(f"densities-{file}")
    score = card.exam.score
    details = {}
    with figures.optional():
        details = {task: pictures.task_densities(standing.on(task)[0]) for task in card.findings_of(standing)}
    scalars = {} if standing.score is None else {"exam/score": standing.score}
    for task in card.findings_of(standing):
        means = standing.means(task)
        scalars |= {f"{name}/{task}": means[name] for name in (score, f"shape_{score}", f"floor_{score}")}
    images = {f"learned_vs_exact/{task}": figure for task, figure in details.items()}
    log_summary(card.folder / "tensorboard" / file, scalars, images)
    folded = "".join(f"<h3>{task}</h3>\n{html_figure(figure, f'Laws on {task}')}" for task, figure in details.items())
    return (
        f"<h2>{html.escape(card.headline(standing))}</h2>\n{html_table(*card.task_table(standing))}"
        f"{html_figure(sheet, 'Learned and exact laws at a typical query of each task')}"
        f"<details><summary>Cheap, typical and costly queries of each task</summary>\n{folded}</details>\n"
    )


def _glossary(entries: Mapping[str, str]) -> str:
    items = "".join(f"<li><b>{html.escape(name)}</b>: {html.escape(text)}</li>\n" for name, text in entries.items())
    return f"<ul>\n{items}</ul>\n"
