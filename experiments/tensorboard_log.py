"""One critic's TensorBoard run. All runs use the same tags, so that they overlay."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from torch.utils.tensorboard.writer import SummaryWriter

from .evaluation import Evaluation
from .figures import atom_quantiles, comparisons, shown_states

_LEVELS = (np.arange(1000) + 0.5) / 1000


class CriticLog:
    def __init__(self, folder: Path, name: str) -> None:
        writer: Any = SummaryWriter
        self._writer, self._name = writer(str(folder)), name

    def loss(self, loss: float, step: int) -> None:
        self._writer.add_scalar("train/loss", loss, step)

    def scores(self, evaluation: Evaluation, step: int, plots: bool) -> None:
        for name, value in evaluation.summary().items():
            self._writer.add_scalar(
                f"{'reference' if name.startswith(('floor', 'truth')) else 'score'}/{name}", value, step
            )
        state = shown_states(evaluation.law)["typical"]
        learned = atom_quantiles(evaluation.values[state], evaluation.weights[state], _LEVELS)
        self._writer.add_histogram("cost/learned", learned, step, bins=60)
        self._writer.add_histogram("cost/exact", evaluation.law[state].ppf(_LEVELS), step, bins=60)
        for name, figure in comparisons({self._name: evaluation}).items() if plots else ():
            self._writer.add_figure(f"learned_vs_exact/{name}", figure, step, close=False)

    def hparams(self, settings: Mapping[str, Any], row: Mapping[str, Any]) -> None:
        simple = {key: value if isinstance(value, int | float) else str(value) for key, value in settings.items()}
        metrics = {f"final/{name}": row[name] for name in ("w1_rel", "ks", "std_ratio", "cvar_error", "seconds")}
        self._writer.add_hparams(simple, metrics, run_name=".")

    def close(self) -> None:
        self._writer.close()
