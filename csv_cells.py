"""The cells of a CSV file as people and spreadsheets save it. Problem files and logs both read theirs with this."""

import codecs
import csv
import io
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")

# The typographic minus, the no-break space and full-width digits and signs.
_PLAIN_SIGNS = {0x2212: "-", 0xA0: " ", **{code: chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1A)}}


class Row(NamedTuple):
    line: int
    cells: list[str]


def decode(data: bytes) -> str:
    """Text by its byte-order mark; else UTF-16 if it has NULs, UTF-8, or a Western code page."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a spreadsheet workbook; save it as CSV")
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


def split_cells(text: str, decimal: str | None) -> tuple[str, list[Row]]:
    """The delimiter, and the rows that are neither empty nor comments, with their line numbers."""
    lines = [
        "" if re.match(r"\s*(# |#$|#[a-z#]|%)", line) else line for line in text.translate(_PLAIN_SIGNS).split("\n")
    ]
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


def read_numbers(
    rows: list[Row], picked: list[int], delimiter: str, decimal: str | None = None, has_options: bool = False
) -> NDArray[Any]:
    """Parse the cells, which must all use one decimal mark that cannot be a thousands separator.

    `has_options` says that the user can set `columns` and `decimal`.
    """
    marked: dict[str, tuple[int, str]] = {}  # the first line and cell with each mark
    certain = set()  # the marks that were seen where no thousands separator can stand
    for line, cells in rows:
        for column, cell in zip(picked, cells, strict=True):
            if not NUMBER.fullmatch(cell):
                problem = f"{cell!r:.40} is not a plain finite number" if cell else "a number is missing"
                hint = (
                    "; if the column is not wanted, list the others in columns"
                    if has_options and len(picked) > 1
                    else ""
                )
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
            advice = (
                f'if not, set decimal = "{mark}"'
                if has_options
                else "save the numbers without one, and with other than three decimals"
            )
            raise ValueError(f"line {line}: {cell!r} may have a thousands separator; {advice}")
    return np.array([[float(cell.replace(",", ".")) for cell in cells] for _, cells in rows])
