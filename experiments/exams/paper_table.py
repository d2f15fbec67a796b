"""The ranking as a table for a paper, with all that a reader needs to judge it."""

from collections import Counter
from collections.abc import Mapping

from distlqr.experiments.evaluation import CONTROLS
from distlqr.experiments.output.markup import Table
from distlqr.experiments.output.run_folder import read_results
from distlqr.experiments.output.standing import Standing
from distlqr.experiments.output.terminal import number

from .candidates import search_text, settings_text
from .card import ReportCard


def paper_table(card: ReportCard) -> Table:
    """The card's ranking, with each score's interval."""
    header, lines = card.ranking()
    for line, each in zip(lines, card.ranked().values(), strict=True):
        interval = None if each.missing(card.tasks) else each.estimate(card.tasks)[1]
        line.insert(2, interval and " to ".join(map(number, interval)))
    return [*header[:2], "95% interval", *header[2:]], lines


def paper_notes(card: ReportCard) -> list[str]:
    """What was sat, and how."""
    document = read_results(card.folder)
    options = {cell["name"]: cell.get("options", {}) for cell in document["config"]["cells"]}
    search = document["config"].get("search")
    unset = "not recorded" if document["config"].get("exported") else "defaults"

    def settings(standing: Standing) -> str:
        chosen = dict(card.exam.tuned.get(standing.name, {}))
        if any(standing is own for own in card.standings):  # the run knows what it was given
            chosen = {name: options[standing.name][name] for name in chosen if name in options[standing.name]}
        if standing is not card.standings[0]:
            return settings_text(chosen) or "defaults"
        return (settings_text(chosen | card.settings) or unset) + (f", {search_text(search)}," if search else "")

    ranked = card.ranked()
    learners = {name: each for name, each in ranked.items() if each.name not in CONTROLS}
    return [
        *_unofficial(card),
        f"{card.exam.title}, release {document['versions']['distlqr']}. Lower {card.exam.score} is better.",
        _grouped("Seeds", {name: ", ".join(map(str, each.seeds)) for name, each in learners.items()}),
        _grouped("Atoms", {name: _atoms(each) for name, each in ranked.items()}),
        _grouped("Settings", {name: settings(each) for name, each in learners.items()}),
        *card._ties(),  # noqa: SLF001
    ]


def _unofficial(card: ReportCard) -> list[str]:
    if len(card.tasks) < len(card.exam.tasks):
        return [
            f"UNOFFICIAL: it has only {len(card.tasks)} of the {len(card.exam.tasks)} tasks ({', '.join(card.tasks)})."
        ]
    if unfinished := [each.name for each in card.standings if each.score is None]:
        return [f"UNOFFICIAL: {unfinished[0]} did not finish."]
    return ["UNOFFICIAL: the seeds are not the exam's."] if card.standings[0].seeds != list(card.exam.seeds) else []


def _atoms(standing: Standing) -> str:
    counts = sorted({row["atoms"] for row in standing.rows if "atoms" in row})
    return " or ".join(map(str, counts)) or "not recorded"


def _grouped(title: str, values: Mapping[str, str]) -> str:
    """As in 'Atoms: 101 for a, b; 128 for the others.'"""
    if not values:
        return f"{title}: none."
    usual, *others = dict(Counter(values.values()).most_common())
    parts = [f"{value} for {', '.join(name for name in values if values[name] == value)}" for value in others]
    return f"{title}: " + "; ".join([*parts, f"{usual} for {'the others' if parts else 'all'}"]) + "."
