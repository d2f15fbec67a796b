"""Arrays as users write them: MATLAB text, or CSV, `.npy`, `.npz` and `.mat` files. Nothing is unpickled."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from distlqr.analytic import validation
from distlqr.analytic.validation import Array

from .csv_table import read_table

MAX_FILE_BYTES = 32 * 2**20
MAX_NUMBERS = 2**24
_MAT_NUMBERS = {"double", "single", "logical", "sparse", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}


@contextmanager
def reading(path: Path, limit: int = MAX_FILE_BYTES) -> Iterator[None]:
    """Refuse a missing or oversized file at once, and put its name in front of any error from reading it."""
    try:
        if not path.is_file():
            raise ValueError("there is no such file")
        if (size := path.stat().st_size) > limit:
            raise ValueError(f"it holds {size / 2**20:,.0f} MiB, past the limit of {limit // 2**20} MiB")
        yield
    except (ValueError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path}: {error}") from None


def read_array(
    name: str, value: Any, folder: Path, columns: Sequence[str | int] | None = None, decimal: str | None = None
) -> Array:
    """The array that the key `name` of a problem file stands for."""
    if not isinstance(value, str):
        if isinstance(value, bool):
            raise ValueError(f"{name} must be numbers, found {value}")
        return validation.finite(name, value)
    text = value.strip()
    if text.startswith("[") or re.fullmatch(r"[-+0-9.eE]+", text):
        return _matlab_text(name, text)
    file, _, variable = text.rpartition(":") if ".mat:" in text.lower() else (text, "", "")
    path = folder / file.replace("\\", "/")
    with reading(path):
        suffix = validation.choice("file type", path.suffix.lower(), (".csv", ".tsv", ".txt", ".dat", ".npy", ".mat"))
        if suffix not in (".npy", ".mat"):
            return validation.finite(name, read_table(path.read_bytes(), columns, decimal, name == "samples"))
        if columns is not None:
            raise ValueError("columns applies to CSV files only")
        with path.open("rb") as stream:
            array = _npy(stream) if suffix == ".npy" else _mat(stream, variable, name)
        checked = validation.finite(name, array)
        return array if array.dtype.kind == "f" else checked  # float32 is kept, since tolerances follow the type


def read_npz(path: Path) -> dict[str, Array]:
    """The arrays of an `.npz` file."""
    with reading(path, 3 * 8 * MAX_NUMBERS):
        if not zipfile.is_zipfile(path):
            raise ValueError("it is not an .npz file; write it with numpy.savez")
        arrays = {}
        with zipfile.ZipFile(path) as archive:
            validation.count("its number of arrays", len(archive.namelist()), most=8)
            for member in archive.namelist():
                with archive.open(member) as stream:
                    arrays[member.removesuffix(".npy")] = _npy(stream)
        return arrays


def _matlab_text(name: str, text: str) -> Array:
    inner = re.sub(r"%.*|\.\.\..*\n?", " ", text.replace("\u2212", "-")).strip().removesuffix(";")
    transposed = inner.endswith("]'")
    inner = inner.removesuffix("'")
    if not inner.startswith("["):
        inner = f"[{inner}]"
    try:
        if not inner.endswith("]"):
            raise ValueError
        rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", inner[1:-1])]
        array = np.array([[float(cell) for cell in row] for row in rows if row])
    except ValueError:
        raise ValueError(f'{name} must be rows of equal length, as in "[1 0; 0 1]"; found {text!r:.60}') from None
    if array.size == 1:
        return validation.finite(name, array[0, 0])
    return validation.finite(name, array.T if transposed else array)


def _npy(stream: IO[bytes]) -> Array:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise ValueError("it holds Python objects, and nothing is unpickled; save an array of numbers")
    if dtype.kind not in "biuf":
        raise ValueError(f"it must hold real numbers, found {dtype}")
    _check_size(shape)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _mat(stream: IO[bytes], variable: str, key: str) -> Array:
    """The named variable; or else the one named like the key, or the only matrix."""
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError
    from scipy.sparse import issparse

    try:
        found = _mat_variables(stream)
        matrices = [name for name, (_, _, kind) in found.items() if kind in _MAT_NUMBERS]
        variable = variable or (matrices[0] if len(matrices) == 1 and key not in found else key)
        if not found:
            raise ValueError("it holds no matrix; a MATLAB object cannot be read, so save its matrices as variables")
        source, shape, kind = found[validation.choice("variable (write file.mat:name)", variable, found)]
        if kind not in _MAT_NUMBERS:
            raise ValueError(f"{variable} must be a numeric matrix, found a {kind}")
        _check_size(shape)
        source.seek(0)
        array = loadmat(source, variable_names=[variable])[variable]
    except NotImplementedError:
        raise ValueError("MATLAB's v7.3 format is not read; save it with -v7") from None
    except (MatReadError, TypeError, IndexError) as error:
        raise ValueError(f"it is not a readable MATLAB file: {error}") from None
    array = np.asarray(array.toarray() if issparse(array) else array)
    return array.reshape(()) if array.size == 1 else array


def _mat_variables(stream: IO[bytes]) -> dict[str, tuple[IO[bytes], Sequence[int], str]]:
    """Each variable's own file, shape and class. SciPy cannot even list a MATLAB object, so those are left out."""
    from scipy.io import whosmat
    from scipy.io.matlab import matfile_version, varmats_from_mat

    sources = [stream]
    if matfile_version(stream)[0] == 1:
        sources = [source for name, source in varmats_from_mat(stream) if name]
    found: dict[str, tuple[IO[bytes], Sequence[int], str]] = {}
    for source in sources:
        with suppress(TypeError):
            found |= {name: (source, shape, kind) for name, shape, kind in whosmat(source)}
    return found


def _check_size(shape: Sequence[int]) -> None:
    validation.count("its number of entries", int(np.prod(shape, dtype=float)), most=MAX_NUMBERS)
