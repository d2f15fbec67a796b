"""What the callbacks that score an agent share: when they score, and what they keep and log."""

import time
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from stable_baselines3.common import logger
from stable_baselines3.common.callbacks import BaseCallback

from distlqr.analytic import validation

_NOT_IMAGES = ("stdout", "log", "json", "csv")
_NOT_LOGGED = ("gain", "cvar_level")


class ScoringCallback(BaseCallback):
    """Scores every `every` steps, and at the end of training. `seconds` is the time that this has taken."""

    def __init__(self, every: int) -> None:
        super().__init__()
        self.every = validation.count("every", every, 1)
        self.history: list[dict[str, Any]] = []
        self.pictures: dict[str, Figure] = {}
        self.seconds = 0.0

    @abstractmethod
    def _figures(self, last: bool) -> dict[str, Any]:
        """One scoring, which is left out if it has no figures."""

    def _init_callback(self) -> None:
        self._due = self.every * (self.model.num_timesteps // self.every + 1)

    def _on_step(self) -> bool:
        # The last update comes after the last step, so that step is left to the end of training.
        if self._due <= self.num_timesteps < self.locals["total_timesteps"]:
            self._due = self.every * (self.num_timesteps // self.every + 1)
            self._score(last=False)
        return True

    def _on_training_end(self) -> None:
        self._score(last=True)

    def _score(self, last: bool) -> None:
        began = time.perf_counter()
        steps = self.model.num_timesteps
        if figures := self._figures(last):
            self.history.append({"steps": steps, **figures})
            for name in figures.keys() - _NOT_LOGGED:
                value = figures[name]
                self.logger.record(f"exact/{name}", value if isinstance(value, str) else float(value))
            self.logger.dump(steps)
        self.seconds += time.perf_counter() - began

    def _shows_pictures(self) -> bool:
        return any(isinstance(each, logger.TensorBoardOutputFormat) for each in self.logger.output_formats)

    def _log_pictures(self, heading: str, pictures: Mapping[str, Figure]) -> None:
        for name, figure in pictures.items():
            self.logger.record(f"{heading}/{name}", logger.Figure(figure, close=False), exclude=_NOT_IMAGES)
