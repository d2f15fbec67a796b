"""A sweep file, read into the list of its cells."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from itertools import product
from pathlib import Path
from typing import Any

from distlqr.agents import CriticSettings
from distlqr.analytic import as_problem, validation
from distlqr.analytic.files import check_keys, is_file_name, parse_toml, reading
from distlqr.experiments.critics.spec import CriticSpec
from distlqr.experiments.critics.trial import Cell
from distlqr.experiments.settings import BENCH_CRITICS, PROBLEM, Budget, Conditions, label
from distlqr.experiments.tasks import LinearTask, checked_transitions

STANDARD = Path(__file__).with_name("standard.toml")
MAX_CELLS = 100_000
_OWN = "default"
_AXES: dict[str, list[Any]] = {
    "problems": [PROBLEM],
    "noises": [_OWN],
    "gammas": [_OWN],
    "observations": [_OWN],
    "behaviour_noise": [_OWN],
    "policy_noise": [0.0],
    "warp": [False],
    "critics": list(BENCH_CRITICS),
    "seeds": [0],
}
_SETTINGS = tuple(each.name for each in fields(CriticSettings))
_SPELLINGS = {"discounts": "gammas", "behaviour-noise": "behaviour_noise", "policy-noise": "policy_noise"}
_KEYS = (*_AXES, *_SPELLINGS, *asdict(Budget()), *_SETTINGS)


def read_sweep(path: Path) -> list[Cell]:
    path = STANDARD if str(path) == "standard" else path
    with reading(path):
        table = parse_toml(path)
        check_keys(table, (), (*_KEYS, "grid"))
        grids = table.pop("grid", [{}])
        if not isinstance(grids, list) or not grids or not all(isinstance(grid, dict) for grid in grids):
            raise ValueError("each grid must be a table headed [[grid]]")
        cells: dict[str, Cell] = {}
        tasks: dict[str, str] = {}
        pooled: dict[tuple[str, str], object] = {}
        for grid in grids:
            check_keys(grid, (), _KEYS)
            for cell in _cells({**_renamed(table), **_renamed(grid)}, path.parent):
                # Runs that a report would pool must differ in nothing but their seed.
                settings = (cell.transitions, cell.spec)
                if tasks.setdefault(cell.label, cell.task_id) != cell.task_id:
                    raise ValueError(f"{cell.label!r} stands twice with different numbers of test states")
                if pooled.setdefault((cell.label, cell.spec.name), settings) != settings:
                    raise ValueError(
                        f"{cell.spec.name!r} on {cell.label!r} has two different settings; name them apart"
                    )
                cells[cell.id] = cell
                validation.count("the number of cells", len(cells), most=MAX_CELLS)
    return list(cells.values())


def _renamed(table: Mapping[str, Any]) -> dict[str, Any]:
    if "discounts" in table and "gammas" in table:
        raise ValueError("discounts is another name for gammas; give one of them")
    return {_SPELLINGS.get(key, key): value for key, value in table.items()}


def _cells(grid: Mapping[str, Any], folder: Path) -> Iterator[Cell]:
    axes = {}
    for key, default in _AXES.items():
        values = grid.get(key, default)
        if values == []:
            raise ValueError(f"{key} is empty")
        axes[key] = [None if value == _OWN else value for value in (values if isinstance(values, list) else [values])]
    shared = {key: grid[key] for key in _SETTINGS if key in grid}
    specs = [_spec(entry, shared) for entry in axes["critics"]]
    seeds = [validation.count("a seed", seed, most=2**32 - 1) for seed in axes["seeds"]]
    transitions = checked_transitions(grid.get("transitions", Budget.transitions))
    states = validation.count("states", grid.get("states", Budget.states), 1)
    conditions = [
        Conditions(behaviour_noise=behaviour, policy_noise=policy or 0.0, warp=warp or False)
        for behaviour, policy, warp in product(axes["behaviour_noise"], axes["policy_noise"], axes["warp"])
    ]
    tasks = product(axes["problems"], axes["noises"], axes["gammas"], axes["observations"], conditions)
    for source, noise, gamma, observation, condition in tasks:
        if not isinstance(source, str):
            raise ValueError(f"a problem must be a preset's name or a file, found {source!r}")
        problem = as_problem(folder / source if is_file_name(source) else source, gamma, noise)
        task = LinearTask(problem, None, observation, states, condition)
        for spec, seed in product(specs, seeds):
            yield Cell(label(source, gamma, noise, observation, condition), task, transitions, spec, seed)


def _spec(entry: Any, shared: Mapping[str, Any]) -> CriticSpec:
    table = {"critic": entry} if isinstance(entry, str) else entry
    named = isinstance(table, dict) and isinstance(table.get("critic"), str) and isinstance(table.get("name", ""), str)
    if not named:
        raise ValueError(
            f'a critic is a name, or a table like {{name = "huber", critic = "quantile", kappa = 1}}; found {entry!r}'
        )
    return CriticSpec.of(shared=shared, **table)
