"""Findings as paragraphs, for a terminal or a page."""

import html
import textwrap

_WIDTH = 100

Paragraphs = list[tuple[str, list[str]]]  # headings, each with its lines


def as_text(headline: str, paragraphs: Paragraphs) -> str:
    blocks = [headline]
    for heading, lines in paragraphs:
        blocks.append("\n".join([_wrapped(heading, ""), *(_wrapped(line, "  ") for line in lines)]))
    return "\n\n".join(blocks)


def as_html(paragraphs: Paragraphs) -> str:
    body = ""
    for heading, lines in paragraphs:
        body += f"<p><b>{html.escape(heading)}</b></p>\n"
        body += "".join(f"<p>{html.escape(line)}</p>\n" for line in lines)
    return body


def _wrapped(text: str, indent: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=indent, subsequent_indent="  ", break_on_hyphens=False)
