"""Problems as TOML files and as plain tables."""

import inspect
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from distlqr.analytic import validation
from distlqr.analytic.noise import FAMILIES, GaussianMixture, Independent, Joint, Noise
from distlqr.analytic.problem import PRESET_NAMES, Problem, adjusted, preset
from distlqr.csv_cells import decode

from .array_files import read_array, reading

FORMAT = 1
_MATRICES = ("A", "B", "Q", "R", "C", "L", "N", "Q_final")
_NOISES = ("noise", "measurement_noise", "initial")
_KINDS = (*FAMILIES, "independent", "joint")
_VECTORS = ("mean", "low", "high", "scale", "weights", "shift")


def as_problem(
    source: Problem | str | Path | Mapping[str, Any], gamma: float | None = None, noise: str | Noise | None = None
) -> Problem:
    """A problem from itself, a preset's name, a file or a table, optionally with another discount or noise."""
    if isinstance(source, Mapping):
        source = _problem(source, Path())
    elif isinstance(source, Path) or (isinstance(source, str) and is_file_name(source)):
        source = load_problem(source)
    return adjusted(source if isinstance(source, Problem) else preset(source), gamma, noise)


def is_file_name(source: str) -> bool:
    return source not in PRESET_NAMES and (any(mark in source for mark in "./\\") or Path(source).is_file())


def load_problem(path: str | Path) -> Problem:
    """Read a problem file. Paths inside it are relative to the file.

    A CSV file may have headers, title rows, comments, empty rows, a byte-order mark or UTF-16, and commas, semicolons,
    tabs or spaces. A column title that is a bare number cannot be told from data. From a `.mat` file we take the only
    variable, the one named like the key, or the one named as in `"plant.mat:Ad"`, and pass over MATLAB objects. Nothing
    is unpickled. A file over 32 MiB, or an array of over 2^24 numbers, is refused before it is loaded.
    """
    path = Path(path)
    with reading(path):
        return _problem(parse_toml(path), path.parent)


def parse_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(path.read_bytes()))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"it is not valid TOML: {error}") from None


def problem_table(problem: Problem) -> dict[str, Any]:
    """The problem as plain lists and numbers, which `as_problem` takes back. A user's own noise is only named."""
    table: dict[str, Any] = {"gamma": problem.gamma}
    if problem.horizon is not None:
        table["horizon"] = problem.horizon
    table |= {key: getattr(problem, key).tolist() for key in _MATRICES if getattr(problem, key) is not None}
    if not problem.N.any():  # stored runs know their problem by its table, so one without a cross term has no N
        del table["N"]
    return table | {key: getattr(problem, key).as_table() for key in _NOISES if getattr(problem, key) is not None}


def check_keys(table: Mapping[str, Any], required: Collection[str], optional: Collection[str]) -> None:
    """Refuse a table with an unknown key, or without a required one."""
    for key in table:
        validation.choice("key", key, [*required, *optional])
    if missing := [key for key in required if key not in table]:
        raise ValueError(f"the key {missing[0]!r} is missing; needed are {', '.join(required)}")


def _problem(table: Mapping[str, Any], folder: Path) -> Problem:
    if table.get("format", FORMAT) != FORMAT:
        raise ValueError(f"its format is {table['format']!r} and this release reads format {FORMAT}; upgrade distlqr")
    check_keys(
        table, ("A", "B", "Q", "R", "gamma"), ("C", "L", "N", "horizon", "Q_final", *_NOISES, "format", "decimal")
    )
    decimal = table.get("decimal")
    arguments: dict[str, Any] = {
        key: read_array(key, table[key], folder, decimal=decimal) for key in _MATRICES if key in table
    }
    for key in _NOISES:
        if key in table:
            try:
                arguments[key] = _noise(table[key], folder, decimal)
            except ValueError as error:
                raise ValueError(f"[{key}]: {error}") from None
    return Problem(gamma=table["gamma"], horizon=table.get("horizon"), **arguments)


def _noise(table: Any, folder: Path, decimal: str | None) -> Noise:
    if not isinstance(table, Mapping) or "kind" not in table:
        for key in table if isinstance(table, Mapping) else ():
            if key.lower().startswith("k"):  # probably a misspelt "kind", which this suggests
                validation.choice("key", key, ["kind"])
        raise ValueError(f"it must be a table with the key 'kind', one of {', '.join(_KINDS)}")
    spellings = {kind.replace("-", ""): kind for kind in _KINDS} | {"mixture": GaussianMixture.kind}
    spelt = str(table["kind"]).strip().lower().replace("-", "").replace("_", "")
    kind = spellings.get(spelt) or validation.choice("kind", table["kind"], _KINDS)
    common = ("kind", "transform", "shift", "decimal")
    decimal = table.get("decimal", decimal)

    def array(key: str) -> Any:
        value = read_array(key, table[key], folder, _listed(table, "columns") if "columns" in table else None, decimal)
        return value.ravel() if key in _VECTORS and value.ndim == 2 and 1 in value.shape else value

    noise: Noise
    if kind == "independent":
        check_keys(table, ["distributions"], common)
        noise = Independent(*map(_frozen, _listed(table, "distributions")))
    elif kind == "joint":
        check_keys(table, ["parts"], common)
        noise = Joint(*(_noise(part, folder, decimal) for part in _listed(table, "parts")))
    else:
        parameters = inspect.signature(FAMILIES[kind]).parameters
        required = [name for name, parameter in parameters.items() if parameter.default is parameter.empty]
        optional = [name for name in parameters if name not in required]
        if kind == "empirical":
            optional.append("columns")
        check_keys(table, required, [*optional, *common])
        noise = FAMILIES[kind](**{name: array(name) for name in parameters if name in table})
    if "transform" not in table and "shift" not in table:
        return noise
    G = read_array("transform", table.get("transform", 1.0), folder, decimal=decimal)
    return noise.transform(G, array("shift") if "shift" in table else 0.0)


def _listed(table: Mapping[str, Any], key: str) -> list[Any]:
    if not isinstance(table[key], list) or not table[key]:
        raise ValueError(f"{key} must be a list that is not empty, found {table[key]!r:.60}")
    return list(table[key])


def _frozen(table: Any) -> Any:
    from scipy import stats

    name = table.get("name") if isinstance(table, Mapping) else None
    family = getattr(stats, str(name), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f'each distribution needs a scipy.stats name, as in {{name = "gamma", a = 2}}; found {table}')
    keywords = {key: validation.finite(key, value)[()] for key, value in table.items() if key not in ("name", "args")}
    try:
        return family(*(validation.finite("args", each)[()] for each in table.get("args", [])), **keywords)
    except TypeError:
        raise ValueError(f"{name} takes {family.shapes or 'no shape'}, loc and scale; found {table}") from None
