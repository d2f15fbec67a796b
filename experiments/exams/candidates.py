"""A critic as it sits an exam: with the exam's atoms, and with settings that can be written down."""

import json
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from distlqr.analytic import validation
from distlqr.experiments.critics.spec import CriticSpec
from distlqr.experiments.evaluation import CONTROLS
from distlqr.experiments.output.files import plain
from distlqr.experiments.registry import CRITICS
from distlqr.experiments.tasks import Task

from .definition import Exam


class Tuned(dict[str, Any]):
    """Settings that know the `search` that found them, as long as they are not changed."""

    def __init__(self, settings: Mapping[str, Any], search: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._found = plain(settings)
        self._search = search

    @property
    def search(self) -> Mapping[str, Any] | None:
        return self._search if plain(self) == self._found else None


def search_text(search: Mapping[str, Any]) -> str:
    tasks, seeds = (f"{search[name]} {name if search[name] > 1 else name[:-1]}" for name in ("tasks", "seeds"))
    return f"the best of {search['settings']} that were tried for {search['critic']} in development ({tasks}, {seeds})"


def checked_settings(settings: Any) -> dict[str, Any]:
    """With Python's numbers in place of NumPy's."""
    if not isinstance(settings, Mapping) or not all(isinstance(name, str) for name in settings):
        raise ValueError(f"settings must be a dict of names and values, such as result.best; found {settings!r:.60}")
    found = {name: value.item() if isinstance(value, np.generic) else value for name, value in settings.items()}
    for name, value in found.items():
        if name in ("gamma", "seed"):
            raise ValueError(f"{name} comes from the task, and cannot be a setting")
        try:
            json.dumps(value, allow_nan=False)
        except (TypeError, ValueError):
            raise ValueError(
                f"the setting {name} goes on record, so it must be a finite number, text, True, False, None, or a list "
                f"or dict of those; found {value!r:.60}"
            ) from None
    return found


def exam_spec(exam: Exam, critic: str | type, /, **settings: Any) -> CriticSpec:
    """A head gets the exam's atoms, and a baseline its tuned settings, unless `settings` has others."""
    if not isinstance(critic, str | type):
        raise ValueError(f"a critic must be a class or a name, found an instance of {type(critic).__name__}")
    spec = CriticSpec.of(critic, {})
    if spec.is_users and spec.name in (*CRITICS, *CONTROLS):
        raise ValueError(f"the name {spec.name!r} is taken by another critic; rename the class")
    if not spec.is_head():
        if settings and not spec.is_users:
            raise ValueError(f"the {spec.name} critic takes no settings, found {', '.join(settings)}")
        return replace(spec, options=settings)
    atoms = {} if spec.chooses_its_atoms() else {"atoms": exam.head_atoms}
    spec = spec.with_settings({**atoms, **exam.tuned.get(spec.name, {}), **settings})
    validation.count("atoms", spec.options["atoms"] or 2, most=exam.most_atoms)
    return spec


def exam_specs(exam: Exam, critics: Iterable[Any], settings: Mapping[str, Any]) -> list[CriticSpec]:
    """The `settings` are the first critic's."""
    specs = [exam_spec(exam, critic, **({} if i else settings)) for i, critic in enumerate(dict.fromkeys(critics))]
    names = [spec.name for spec in specs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"the name {twice[0]!r} is taken by another critic; rename the class")
    if not specs:
        raise ValueError("the exam needs a critic, found none")
    return specs


def try_out(specs: Iterable[CriticSpec], task: Task) -> None:
    """Refuse a critic that would fail on every task, or would ignore a setting."""
    for spec in specs:
        with warnings.catch_warnings():
            if spec.is_head():
                warnings.filterwarnings("error", "the .* critic does not use", UserWarning)
            try:
                spec.check(task)
            except UserWarning as ignored:
                raise ValueError(str(ignored)) from None


def settings_text(settings: Mapping[str, Any]) -> str:
    """As `--setting` takes them."""
    return " ".join(f"{name}={json.dumps(value, separators=(',', ':'))}" for name, value in settings.items())
