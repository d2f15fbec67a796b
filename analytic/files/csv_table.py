"""Read a table of numbers from CSV as people and spreadsheets save it, refusing what is ambiguous."""

import codecs
import csv
import io
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distlqr.analytic import validation
from distlqr.analytic.validation import Array

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_LOOKS_LIKE_DATA = re.compile(
    r"[+-]?(nan|inf|infinity)|n/?a|null|none|#[a-z/0]+[!?]?|\W*[0-9][0-9eE\W]*", re.IGNORECASE
)
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_INDEX_NAMES = re.compile(r"$|(index|unnamed|time|step|timestamp|date|id)(?![a-z])|t$|t ?[(\[]", re.IGNORECASE)

# The typographic minus, the no-break space and full-width digits and signs.
_PLAIN_SIGNS = {0x2212: "-", 0xA0: " ", **{code: chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1A)}}


class Row(NamedTuple):
    line: int
    cells: list[str]


def decode(data: bytes) -> str:
    """Text by its byte-order mark; else UTF-16 if it has NULs, UTF-8, or a Western code page."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:64]:
        encoding = "utf-16-be" if data[:64:2].count(0) > data[1:64:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ValueError("it is not a text file; save it as CSV in UTF-8") from None
        text = data.decode("cp1252", errors="replace")  # digits are the same in every such code page
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_table(
    data: bytes, columns: Sequence[str | int] | None = None, decimal: str | None = None, measurements: bool = False
) -> Array:
    """The numbers, one row for each line. `columns` picks some by name or by number, counted from 1.

    `measurements` says that the rows are random draws, so that an evenly rising first column is taken for an index.
    """
    if decimal is not None:
        validation.choice("decimal mark", decimal, ".,")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a spreadsheet workbook; save it as CSV")
    delimiter, rows = _split(decode(data).translate(_PLAIN_SIGNS), decimal)
    first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, len(rows[-1].cells), columns)), None)
    if first is None:
        raise ValueError("it holds no row of numbers")
    if first > 1 and all(re.search(r"[0-9][.,][0-9]", cell) for cell in rows[first - 1].cells):
        first -= 1  # such as "0.5 m/s" under a header: more likely a damaged number than a second header
    above = rows[:first]
    body = rows[first:]
    width = max(len(cells) for _, cells in body)
    header = next((cells for _, cells in reversed(above) if len(cells) >= width), None)
    if delimiter == "," and width == 2 and decimal is None:
        _refuse_decimal_commas(body, above[-1].cells if above else [])
    if header is not None and columns is not None:
        header = next((cells for _, cells in above if all(isinstance(c, int) or c in cells for c in columns)), header)
    picked = _pick(columns, header, body, width)
    if columns is None and len(picked) > 1:
        _refuse_an_index(picked[0], [cells for _, cells in above if len(cells) >= width], body, measurements)
    table = [Row(line, [cells[i] if i < len(cells) else "" for i in picked]) for line, cells in body]
    return _numbers(table, picked, delimiter, decimal)


def _split(text: str, decimal: str | None) -> tuple[str, list[Row]]:
    """The delimiter, and the rows that are neither empty nor comments, with their line numbers."""
    lines = ["" if re.match(r"\s*(# |#$|#[a-z#]|%)", line) else line for line in text.split("\n")]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    if declared:
        lines[0] = ""
        delimiter = declared[1]
    else:
        # The last lines are data; a title or a header may hold any punctuation.
        tail = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines[-200:] if re.search("[0-9]", line)]
        tail = tail[len(tail) // 2 :]
        marks = ";\t|" if decimal == "," else ";\t|,"
        found = (mark for mark in marks if 2 * sum(mark in line for line in tail) > len(tail))
        spaced = any(re.search(r"[0-9.] +[-+.0-9]", line) for line in tail)
        delimiter = next(found, " " if spaced else ";")
    reader = csv.reader(
        io.StringIO("\n".join(line.strip(" ") for line in lines)), delimiter=delimiter, skipinitialspace=True
    )
    rows = []
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} is not CSV: {error}") from None
    return delimiter, rows


def _is_data(cells: list[str], width: int, columns: Sequence[str | int] | None) -> bool:
    """Whether a row is data and not a header. A damaged row counts as data, so that it is reported and not skipped."""
    numeric = [bool(_LOOKS_LIKE_DATA.fullmatch(cell)) for cell in cells if cell]
    if columns is not None and any(name in cells for name in columns):
        return False
    return all(numeric) or (any(numeric) and len(cells) == width)


def _refuse_an_index(column: int, headers: list[list[str]], body: list[Row], measurements: bool) -> None:
    """Refuse a column that is named like an index or a time, or that rises evenly among measurements."""
    first = [cells[column].replace(",", ".") for _, cells in body[:100] if column < len(cells)]
    steps = np.diff([float(cell) for cell in first]) if all(map(_NUMBER.fullmatch, first)) else np.zeros(0)
    rising = measurements and len(steps) >= 4 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
    named = any(_INDEX_NAMES.match(header[column]) for header in headers if header[column] or header is headers[-1])
    if rising or named:
        raise ValueError(
            f"column {column + 1} looks like an index or a time and not like data; "
            "list the wanted ones, as in columns = [2, 3]"
        )


def _refuse_decimal_commas(body: list[Row], above: list[str]) -> None:
    """Refuse two columns of integers, which may be one column with decimal commas.

    A header of two plain names shows that they are two, unless a cell such as `-0` or `05` looks like half a number.
    """
    split = any(cells[0] == "-0" or re.match("0[0-9]", cells[-1]) for _, cells in body)
    if len(above) == 2 and not split and not re.search(r" [^(\[]", "".join(above)):
        return
    if all(re.fullmatch(r"[+-]?[0-9]+(,[0-9]+([eE][+-]?[0-9]+)?)?", ",".join(cells)) for _, cells in body):
        line, cells = next(row for row in body if len(row.cells) == 2)
        raise ValueError(
            f"line {line}: {','.join(cells)!r} may be two numbers or one with a decimal comma; "
            'set decimal = "." for the first or decimal = "," for the second'
        )


def _pick(columns: Sequence[str | int] | None, header: list[str] | None, body: list[Row], width: int) -> list[int]:
    """The indices of the columns to read: those in `columns`, or by default all but the empty ones at either side."""
    if columns is None:
        numbered = width > 1 and len(body) > 1 and body[0].cells == [str(i) for i in range(width)]
        if header is None and numbered and any("." in cell for row in body for cell in row.cells):
            raise ValueError(f"line {body[0].line} may be data or numbered column names; give the columns real names")
        used = [i for i in range(width) if any(i < len(cells) and cells[i] for _, cells in body)]
        named = [] if header is None else [i for i, name in enumerate(header) if name and i > used[-1]]
        return list(range(used[0], (named or used)[-1] + 1))
    if header is None and not all(isinstance(column, int) for column in columns):
        raise ValueError("columns are given by name, but the file has no header; give their numbers instead")
    return [
        (header or []).index(validation.choice("column", column, header or []))
        if isinstance(column, str)
        else validation.count("a column's number", column, 1, width) - 1
        for column in columns
    ]


def _numbers(rows: list[Row], picked: list[int], delimiter: str, decimal: str | None) -> Array:
    """Parse the cells, which must all use one decimal mark that cannot be a thousands separator."""
    marked: dict[str, tuple[int, str]] = {}  # the first line and cell with each mark
    certain = set()  # the marks that were seen where no thousands separator can stand
    for line, cells in rows:
        for column, cell in zip(picked, cells, strict=True):
            if not _NUMBER.fullmatch(cell):
                problem = f"{cell!r:.40} is not a plain finite number" if cell else "a number is missing"
                hint = "; if the column is not wanted, list the others in columns" if len(picked) > 1 else ""
                raise ValueError(f"line {line}, column {column + 1}: {problem}{hint}")
            mark = "," if "," in cell else "." if "." in cell else ""
            if mark and mark not in certain:
                marked.setdefault(mark, (line, cell))
                if not _THOUSANDS.fullmatch(cell):
                    certain.add(mark)
    for mark, (line, cell) in marked.items():
        if mark != decimal and (decimal is not None or len(marked) > 1):
            raise ValueError(f"line {line}: {cell!r} does not use the same decimal mark as the rest; use one mark")
        if decimal is None and mark not in certain and (mark == "," or (delimiter == ";" and len(picked) > 1)):
            raise ValueError(f'line {line}: {cell!r} may have a thousands separator; if not, set decimal = "{mark}"')
    return np.array([[float(cell.replace(",", ".")) for cell in cells] for _, cells in rows])
