"""Find a critic by name: one of ours, or `package.module:Class`."""

import inspect
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from pkgutil import resolve_name
from typing import Any, Self

from distlqr.agents import CriticSettings, Head, TDCritic
from distlqr.agents.heads import head_class
from distlqr.agents.registry import HEADS
from distlqr.analytic import validation
from distlqr.experiments.evaluation import CONTROLS, check_takes_queries
from distlqr.experiments.registry import CRITICS
from distlqr.experiments.tasks import Task

from .sent_class import SentClass
from .user_code import UserClass, import_class

# The options name a cell. These count only where they are set, so that the runs of release 0.3 still resume.
_LATER_SETTINGS = ("optimizer", "weight_decay", "early_stopping")


@dataclass(frozen=True)
class CriticSpec:
    """A critic and its options. `name` is what tables call it.

    `sent` holds a class that was given as an object, so that it reaches processes that cannot import it.
    """

    name: str
    critic: str
    options: Mapping[str, Any] = field(default_factory=dict)
    sent: SentClass | None = field(default=None, compare=False)

    @classmethod
    def of(cls, critic: str | type, shared: Mapping[str, Any], name: str | None = None, **options: Any) -> Self:
        """A checked spec. `shared` are options for whichever critics learn by TD."""
        if not isinstance(critic, str):
            path = f"{critic.__module__}:{critic.__qualname__}"
            spec = cls(name or critic.__name__, path, options, SentClass.of(critic))
        elif critic in CRITICS:
            entry = CRITICS[critic]
            spec = cls(name or critic, entry.head or critic, {**entry.options, **options})
        else:
            spec = cls(name or critic, critic, options)
        if not spec.is_users:
            validation.choice("critic", critic, (*CRITICS, *CONTROLS, "package.module:Class"))
        if spec.is_head():
            return spec.with_settings({**shared, **spec.options})
        if options and not spec.is_users:
            raise ValueError(f"the {critic} critic takes no options, found {', '.join(options)}")
        return spec

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """This head, with those of its `CriticSettings` replaced."""
        options = asdict(_settings({**self.options, **settings}))
        unset = [name for name in _LATER_SETTINGS if options[name] == getattr(CriticSettings, name)]
        return replace(self, options={name: value for name, value in options.items() if name not in unset})

    @property
    def is_users(self) -> bool:
        return ":" in self.critic

    def is_head(self) -> bool:
        """Whether `TDCritic` trains it. A class that only a cluster's workers can import is not known to be one."""
        try:
            found = self._found()
        except ValueError:
            return False
        return issubclass(found, Head) if isinstance(found, type) else isinstance(found, str) and found in HEADS

    def head(self) -> type[Head]:
        """Its class, if it is a head."""
        return head_class(self._found())

    def chooses_its_atoms(self) -> bool:
        """Whether the number of atoms is part of this head: a user's then sets `default_atoms` in its own code."""
        if not self.is_users:
            return HEADS[self.critic].keeps_its_atoms
        bases = self._found().__mro__
        return any("default_atoms" in vars(base) and not base.__module__.startswith("distlqr.") for base in bases)

    def table(self) -> dict[str, Any]:
        return {"name": self.name, "critic": self.critic, "options": dict(self.options)}

    def build(self, gamma: float, seed: int) -> Any:
        """An object with `fit` and `predict`."""
        if self.is_head():
            return TDCritic(self._found(), gamma, seed, _settings(self.options))
        found = self._found() if self.is_users else resolve_name(str(CRITICS[self.critic].learner))
        if not all(callable(getattr(found, method, None)) for method in ("fit", "predict")):
            raise ValueError(f"critic {self.critic!r} must be a Head, or a class with fit(transitions) and predict")
        signature = inspect.signature(found)
        takes_all = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
        offered = {"gamma": gamma, "seed": seed}
        arguments = {key: value for key, value in offered.items() if takes_all or key in signature.parameters}
        try:
            signature.bind(**arguments, **self.options)
        except TypeError as error:
            raise ValueError(
                f"critic {self.critic!r} cannot be built from gamma, seed and its options: {error}"
            ) from None
        return found(**arguments, **self.options)

    def check(self, task: Task) -> None:
        """Refuse a critic that cannot be built, or cannot answer the task's queries, before any work is done."""
        if self.critic not in CONTROLS:
            check_takes_queries(self.build(task.gamma, 0).predict, task, f"the predict of {self.name!r}")

    def digests(self, *, distrust: bool = False) -> dict[str, str | None]:
        """Fingerprints of a user's class and of its files, as they are imported here."""
        if not self.is_users:
            return {"source": None}
        found = self._user_class(distrust)
        return {"source": found.source, "files": found.files}

    def _found(self) -> Any:
        """A user's class, or the name of one of ours."""
        return self._user_class().value if self.is_users else self.critic

    def _user_class(self, distrust: bool = False) -> UserClass:
        try:
            return self.sent.received() if self.sent else import_class(self.critic, distrust=distrust)
        except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
            raise ValueError(f"critic {self.critic!r} cannot be imported: {error}") from None


def _settings(options: Mapping[str, Any]) -> CriticSettings:
    for key in options:
        validation.choice("critic setting", key, (each.name for each in fields(CriticSettings)))
    sizes = options.get("hidden", CriticSettings.hidden)
    return CriticSettings(**{**options, "hidden": tuple(sizes) if isinstance(sizes, list | tuple) else (sizes,)})
