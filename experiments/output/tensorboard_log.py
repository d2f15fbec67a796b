"""One critic's TensorBoard run. All runs use the same tags, so that they overlay."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from torch.utils.tensorboard.summary import hparams
from torch.utils.tensorboard.writer import SummaryWriter

from distlqr.analytic.atoms import Atoms, midpoints
from distlqr.analytic.validation import Array
from distlqr.experiments.evaluation import Evaluation

from .figures import comparisons, optional, shown_states

_LEVELS = midpoints(1000)


class CriticLog(SummaryWriter):
    def __init__(self, folder: Path, name: str) -> None:
        super().__init__(str(folder))
        self._name = name

    def scores(self, evaluation: Evaluation, step: int, plots: bool) -> None:
        for name, value in evaluation.summary().items():
            self.add_scalar(f"{'reference' if name.startswith(('floor', 'truth')) else 'score'}/{name}", value, step)
        with optional():
            state = shown_states(evaluation.law)["typical"]
            learned = Atoms(evaluation.values[state], evaluation.weights[state]).quantiles(_LEVELS)
            self._histogram("cost/learned", learned, step)
            self._histogram("cost/exact", evaluation.law[state].ppf(_LEVELS), step)
            for name, figure in comparisons({self._name: evaluation}).items() if plots else ():
                self.add_figure(f"learned_vs_exact/{name}", figure, step, close=False)

    def hparams(self, settings: Mapping[str, Any], columns: Mapping[str, Any], row: Mapping[str, Any]) -> None:
        """`columns` has a value for every setting of any run: TensorBoard takes its table's columns from one run."""
        metrics = {f"final/{name}": row[name] for name in ("w1_rel", "ks", "std_ratio", "cvar_error", "seconds")}
        experiment, _, _ = hparams(_simple({**columns, **settings}), metrics)
        _, start, end = hparams(_simple(settings), metrics)
        for summary in (experiment, start, end):
            self.file_writer.add_summary(summary)  # type: ignore[attr-defined]
        for name, value in metrics.items():
            self.add_scalar(name, value)

    def _histogram(self, tag: str, costs: Array, step: int) -> None:
        low = costs.min()
        high = costs.max()
        margin = 1e-6 * max(abs(low), abs(high)) or 1e-6  # costs that differ only by rounding have no 60 bins
        self.add_histogram(tag, costs, step, bins=np.linspace(low - margin, high + margin, 61))


def log_summary(folder: Path, scalars: Mapping[str, float], figures: Mapping[str, Figure]) -> None:
    """A run of final figures and pictures. It replaces what an earlier summary of the same results left in `folder`."""
    earlier = list(folder.glob("events.out.tfevents.*"))
    with SummaryWriter(str(folder)) as writer:
        for tag, value in scalars.items():
            writer.add_scalar(tag, value, 0)
        with optional():
            for tag, figure in figures.items():
                writer.add_figure(tag, figure, 0, close=False)
    for path in earlier:
        path.unlink(missing_ok=True)


def _simple(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value if isinstance(value, int | float) else str(value) for key, value in settings.items()}
