"""What the exam, the probe and the checks hand back: a report that prints, shows in a notebook, and can be kept."""

import html
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .files import write_text
from .run_folder import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Report(ABC):
    """It prints as text, and shows as a page in a notebook."""

    @abstractmethod
    def _text(self) -> str: ...

    @abstractmethod
    def _page(self) -> str:
        """A whole page that loads nothing from elsewhere, as `markup.html_page` makes."""

    def __repr__(self) -> str:
        return self._text()

    def _repr_html_(self) -> str:
        page = html.escape(self._page())
        return f'<iframe srcdoc="{page}" sandbox style="width:100%;height:60em;border:0"></iframe>'


class SavedReport(Report):
    """A report that can be kept as a run."""

    @abstractmethod
    def _summary(self) -> Mapping[str, Any]:
        """What `results.json` has beside its `config` and `results`."""

    @abstractmethod
    def _config(self) -> Mapping[str, Any]:
        """The `config` of `results.json`. It has the `command`."""

    @abstractmethod
    def _rows(self) -> Sequence[Mapping[str, Any]]:
        """The `results` of `results.json`."""

    @abstractmethod
    def _scalars(self) -> Mapping[str, float]:
        """For TensorBoard, by tag."""

    @abstractmethod
    def _figures(self) -> Mapping[str, "Figure"]:
        """For TensorBoard and `figures/`, by name."""

    def save(self, out: str | Path | None = None) -> Path:
        """Write `report.html`, `results.json`, `figures/` and `tensorboard/` into a new folder, and return it.

        By default it is made under `runs/`. A folder that holds a run is refused.
        """
        from . import figures, tensorboard_log  # slow to load

        with Run.create(None if out is None else Path(out), self._config(), "choose another folder") as run:
            run.save(self._rows(), **self._summary(), finished=True)
            write_text(run.folder / "report.html", self._page())
            drawn: Mapping[str, Figure] = {}
            with figures.optional():
                drawn = self._figures()
                figures.save_all(drawn, run.folder)
            tensorboard_log.log_summary(run.folder / "tensorboard", self._scalars(), drawn)
        return run.folder


class Verdict(SavedReport):
    """A report that passes or fails.

    Attributes
    ----------
    passed
        Whether the critic passed.
    findings
        What is wrong, in words.
    """

    passed: bool
    findings: tuple[str, ...]

    def check(self) -> None:
        """Raise `AssertionError`, with the report as its text, unless the critic passed."""
        __tracebackhide__ = True  # pytest then points at the caller's line
        if not self.passed:
            raise AssertionError(self._text())

    def _summary(self) -> Mapping[str, Any]:
        return {"passed": self.passed, "findings": self.findings}
