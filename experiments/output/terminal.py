"""Tables and progress bars for the terminal. Users' text is never read as markup."""

import io
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

_QUIET_SECONDS = 30

Reporter = Callable[[str, int, int], None]  # what is being run, how many are done, and of how many


def say(text: str, *, stderr: bool = False) -> None:
    Console(stderr=stderr, soft_wrap=True).print(Text(text))


class _Progress(Progress):
    """A pipe or a log file cannot show moving bars, so it gets a line for each tenth of the work, or half minute."""

    def __init__(self) -> None:
        description = TextColumn("{task.description}", markup=False)
        super().__init__(
            description, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), console=Console(stderr=True)
        )
        self._reported: dict[TaskID, tuple[int, float]] = {}

    def advance(self, task_id: TaskID, advance: float = 1) -> None:
        self.update(task_id, advance=advance)

    def update(self, task_id: TaskID, **changes: Any) -> None:
        super().update(task_id, **changes)
        task = self._tasks[task_id]
        if self.console.is_interactive or self.console.is_jupyter or not task.total or task.finished:
            return
        tenths = int(task.percentage // 10)
        seconds = task.elapsed or 0.0
        last_tenths, last_seconds = self._reported.get(task_id, (0, 0.0))
        if tenths > last_tenths or seconds > last_seconds + _QUIET_SECONDS:
            self._reported[task_id] = tenths, seconds
            say(f"{task.description}: {task.completed:,.0f}/{task.total:,.0f} after {seconds:.0f} s", stderr=True)


def progress_bars() -> Progress:
    return _Progress()


@contextmanager
def reporting(wanted: bool | None) -> Iterator[Reporter | None]:
    """One bar for work in stages. By default it is shown in a terminal or a notebook."""
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules if wanted is None else wanted):
        yield None
        return
    with progress_bars() as bars:
        bar = bars.add_task("starting", total=None)
        yield lambda what, done, total: bars.update(bar, description=what, completed=done, total=total)


def number(value: Any) -> str:
    if value is None or isinstance(value, str | int):
        return "-" if value is None else str(value)
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:#.4g}" if abs(value) >= 1 else f"{value:#.3g}"


def with_interval(figure: float | None, interval: Sequence[float | None] | None, label: str = "") -> str:
    return number(figure) + (f" ({label}{number(interval[0])} to {number(interval[1])})" if interval else "")


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    say(f"{title}\n\n{table_text(header, rows, Console().width)}\n")


def table_text(header: Sequence[str], rows: Iterable[Sequence[Any]], width: int, prose: bool = False) -> str:
    """A table as plain text. With `prose` its last column holds words."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for i, name in enumerate(header):
        words = i == 0 or (prose and i == len(header) - 1)
        table.add_column(Text(name), justify="left" if words else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(number(cell)) for cell in row))
    stream = io.StringIO()
    Console(file=stream, width=width, color_system=None, force_jupyter=False).print(table)
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines() if line.strip())
