"""Tables as Markdown, LaTeX, HTML and CSV, in which users' text stays text."""

import base64
import csv
import html
import io
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

from .terminal import number

Table = tuple[list[str], list[list[Any]]]  # a header, and lines
_LATEX = str.maketrans(
    {
        **{sign: "\\" + sign for sign in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;max-width:76em;margin:2em auto;padding:0 1em;color:#222;background:#fff}
div{overflow-x:auto}table{border-collapse:collapse;font-variant-numeric:tabular-nums}img{max-width:100%}
th,td{padding:.3em .8em;border-bottom:1px solid #ddd;text-align:left}tr:has(td>b){background:#fbe9ec}
img{display:block;margin:1.5em 0}h2{margin-top:1.6em}summary{cursor:pointer}"""


def markdown_text(text: str) -> str:
    escaped = re.sub(r"([\\`*\[\]|$~]|(?<![0-9A-Za-z])_|_(?![0-9A-Za-z]))", r"\\\1", " ".join(text.split()))
    return html.escape(escaped, quote=False)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[Any]], own: Collection[str] = ()) -> str:
    """Here and below, a row stands out if its first cell is among `own`."""
    lines = _cells(header, rows, own, markdown_text, "**{}**")
    lines.insert(1, ["---"] * len(header))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def latex_table(
    header: Sequence[str], rows: Iterable[Sequence[Any]], own: Collection[str] = (), notes: Sequence[str] = ()
) -> str:
    """A `tabular` for the booktabs package, with the `notes` in its last row."""
    lines = map(" & ".join, _cells(header, rows, own, _latex_text, r"\textbf{{{}}}"))
    # The braces keep a line's first character from being read as an option of the break before it.
    first, *others = (f"{{}}{line} \\\\" if line.startswith(("[", "*")) else f"{line} \\\\" for line in lines)
    opening = f"\\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}"
    foot = [rf"\multicolumn{{{len(header)}}}{{p{{0.95\linewidth}}}}{{\footnotesize {_latex_text(' '.join(notes))}}}"]
    ending = [r"\bottomrule", *(foot if notes else ()), r"\end{tabular}", ""]
    return "\n".join([opening, r"\toprule", first, r"\midrule", *others, *ending])


def html_table(header: Sequence[str], rows: Iterable[Sequence[Any]], own: Collection[str] = ()) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>\n"

    titles, *lines = _cells(header, rows, own, html.escape, "<b>{}</b>")
    return f"<div><table>\n{line('th', titles)}{''.join(line('td', each) for each in lines)}</table></div>\n"


def _cells(
    header: Sequence[str], rows: Iterable[Sequence[Any]], own: Collection[str], escape: Callable[[str], str], bold: str
) -> list[list[str]]:
    lines = [[(bold if row[0] in own else "{}").format(escape(number(cell))) for cell in row] for row in rows]
    return [[escape(number(title)) for title in header], *lines]


def _latex_text(text: str) -> str:
    return " ".join(text.split()).translate(_LATEX)


def html_paragraphs(sentences: Iterable[str]) -> str:
    return "".join(f"<p>{html.escape(each)}</p>\n" for each in sentences)


def html_figure(figure: Any, description: str) -> str:
    """A Matplotlib figure inside the page itself, or nothing for None."""
    if figure is None:
        return ""
    image = io.BytesIO()
    figure.savefig(image, format="png")
    encoded = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{encoded}">\n'


def html_page(title: str, body: str) -> str:
    """A page that loads nothing from elsewhere."""
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>{html.escape(title)}</title>\n'
        f'<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,"><style>{_STYLE}</style>\n'
        f"</head><body><h1>{html.escape(title)}</h1>\n{body}</body></html>\n"
    )


def csv_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell

    stream = io.StringIO()
    csv.writer(stream).writerows([inert(cell) for cell in row] for row in (header, *rows))
    return stream.getvalue()
