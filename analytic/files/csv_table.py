"""Read a table of numbers from CSV as people and spreadsheets save it, refusing what is ambiguous."""

import re
from collections.abc import Sequence

import numpy as np

from distlqr.analytic import validation
from distlqr.analytic.validation import Array
from distlqr.csv_cells import NUMBER, Row, decode, read_numbers, split_cells

_LOOKS_LIKE_DATA = re.compile(
    r"[+-]?(nan|inf|infinity)|n/?a|null|none|#[a-z/0]+[!?]?|\W*[0-9][0-9eE\W]*", re.IGNORECASE
)
_INDEX_NAMES = re.compile(r"$|(index|unnamed|time|step|timestamp|date|id)(?![a-z])|t$|t ?[(\[]", re.IGNORECASE)


def read_table(
    data: bytes, columns: Sequence[str | int] | None = None, decimal: str | None = None, measurements: bool = False
) -> Array:
    """The numbers, one row for each line. `columns` picks some by name or by number, counted from 1.

    `measurements` says that the rows are random draws, so that an evenly rising first column is taken for an index.
    """
    if decimal is not None:
        validation.choice("decimal mark", decimal, ".,")
    delimiter, rows = split_cells(decode(data), decimal)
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
    return read_numbers(table, picked, delimiter, decimal, has_options=True)


def _is_data(cells: list[str], width: int, columns: Sequence[str | int] | None) -> bool:
    """Whether a row is data and not a header. A damaged row counts as data, so that it is reported and not skipped."""
    numeric = [bool(_LOOKS_LIKE_DATA.fullmatch(cell)) for cell in cells if cell]
    if columns is not None and any(name in cells for name in columns):
        return False
    return all(numeric) or (any(numeric) and len(cells) == width)


def _refuse_an_index(column: int, headers: list[list[str]], body: list[Row], measurements: bool) -> None:
    """Refuse a column that is named like an index or a time, or that rises evenly among measurements."""
    first = [cells[column].replace(",", ".") for _, cells in body[:100] if column < len(cells)]
    steps = np.diff([float(cell) for cell in first]) if all(map(NUMBER.fullmatch, first)) else np.zeros(0)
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
