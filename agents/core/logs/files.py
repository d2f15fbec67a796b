"""The named columns of a CSV or NPZ file. Nothing is unpickled."""

import re
import zipfile
from pathlib import Path

import numpy as np

from distlqr.agents.core.arrays import Array
from distlqr.csv_cells import Row, decode, read_numbers, split_cells

from .names import FLAGS, LABELS, roles

SUFFIXES = (".csv", ".tsv", ".txt", ".npz")
_FLAG_WORDS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_LIST = re.compile(r"\[.*\]|\(.*, .*\)", re.DOTALL)  # (5.2) is an accountant's negative, and is refused


def read_columns(path: Path) -> dict[str, Array]:
    if path.suffix.lower() != ".npz":
        return _csv_columns(path.read_bytes())
    if not zipfile.is_zipfile(path):
        raise ValueError("it is not an .npz file; write it with numpy.savez")
    with np.load(path, allow_pickle=False) as arrays:
        used = [arrays.files[i] for positions in roles(arrays.files).values() for i in positions]
        return {name: arrays[name] for name in used} or dict.fromkeys(arrays.files, np.zeros(0))


def _csv_columns(data: bytes) -> dict[str, Array]:
    """Text has no types, so a column of whole numbers is discrete, unless it is part of a vector, as obs_0 is."""
    text = re.sub(r"(?im)^#+ *(?=.*(reward|cost))", "", decode(data))  # numpy.savetxt makes a comment of the header
    delimiter, rows = split_cells(text, None)
    if not rows:
        raise ValueError("it is empty")
    top = max(range(min(len(rows), 50)), key=lambda i: sum(len(roles([cell])) for cell in rows[i].cells))
    header = rows[top].cells
    body = [row for row in rows[top + 1 :] if row.cells != header]
    if not body:
        raise ValueError("it has no rows under its header")
    for line, cells in body:
        if len(cells) > len(header):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header on line {rows[top].line} has {len(header)}"
            )
        cells += [""] * (len(header) - len(cells))

    # All numbers are read together, since one column alone may not show which mark is the decimal one.
    role_of = {position: role for role, positions in roles(header).items() for position in positions}
    columns = {header[i]: np.array([cells[i] for _, cells in body]) for i in role_of if role_of[i] in LABELS}
    texts = {i: _entries(body, i, role in FLAGS) for i, role in role_of.items() if role not in LABELS}
    places = np.array([i for i, entries in texts.items() for _ in entries[0]])
    joined = [Row(row.line, [text for each in texts.values() for text in each[k]]) for k, row in enumerate(body)]
    numbers = read_numbers(joined, places.tolist(), delimiter)
    for i in texts:
        values = numbers[:, places == i]
        discrete = values.shape[1] == 1 and not header[i][-1].isdigit() and (values == values.round()).all()
        columns[header[i]] = values.astype(int) if discrete and not _LIST.fullmatch(body[0].cells[i]) else values
    return {name: columns.get(name, np.zeros(0)) for name in header}


def _entries(body: list[Row], column: int, is_flag: bool) -> list[list[str]]:
    """The numbers of each cell, as text. A cell may hold a list, as pandas writes an array."""
    entries: list[list[str]] = []
    for line, cells in body:
        text = _FLAG_WORDS.get(cells[column].lower(), cells[column]) if is_flag else cells[column]
        entries.append(re.findall(r"[^][(),\s]+", text) if _LIST.fullmatch(text) else [text])
        if len(entries[-1]) != len(entries[0]):
            raise ValueError(
                f"line {line}, column {column + 1}: {len(entries[0])} numbers are needed, found {text!r:.60}"
            )
    return entries
