"""Check an agent's critic while it learns."""

from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Figure, TensorBoardOutputFormat

from distlqr.analytic import validation
from distlqr.experiments.output.figures import optional
from distlqr.experiments.settings import CHECK_QUERIES, CVAR_LEVEL

from .checks import check_critic, subject_player
from .report import CheckReport
from .subject import read_subject

_NOT_IMAGES = ("stdout", "log", "json", "csv")


class CriticCheckCallback(BaseCallback):
    """Runs `check_critic` on the model during training, and logs its figures, verdict and pictures under `check/`.

    Parameters
    ----------
    env
        An id, an environment or a function that makes one; not the one that is being trained on. The model's own
        `VecNormalize` is applied to it, and its normalising wrappers get the statistics of the training.
    every
        Steps between checks. The end of training is checked too.
    level, queries, rollouts, rewards, seed, jobs, limit_ends_return
        As for `check_critic`.

    Attributes
    ----------
    history
        `(steps, report)` for each check.
    """

    def __init__(
        self,
        env: Any,
        every: int = 10_000,
        *,
        level: float = CVAR_LEVEL,
        queries: int = CHECK_QUERIES,
        rollouts: int | None = None,
        rewards: bool | None = None,
        seed: int = 0,
        jobs: int = 1,
        limit_ends_return: bool = False,
    ) -> None:
        super().__init__()
        self._env = env
        self._every = validation.count("every", every, 1)
        self._options: dict[str, Any] = {
            "level": validation.fraction("level", level),
            "queries": validation.count("queries", queries, 2),
            "rollouts": None if rollouts is None else validation.count("rollouts", rollouts, 2),
            "rewards": rewards,
            "seed": validation.count("seed", seed),
            "jobs": validation.count("jobs", jobs, 1),
            "limit_ends_return": limit_ends_return,
        }
        self.history: list[tuple[int, CheckReport]] = []

    @property
    def report(self) -> CheckReport | None:
        """The latest report."""
        return self.history[-1][1] if self.history else None

    def _init_callback(self) -> None:
        """Refuse now what the first check would refuse after hours of training."""
        subject = read_subject(self.model, None, None, self._options["rewards"])
        trained_on = getattr(self.training_env.unwrapped, "envs", ())
        with subject_player(subject, self._env) as player:
            if any(each.unwrapped is player.env.unwrapped for each in trained_on):
                raise ValueError("env is being trained on, and a check would reset it; give its id or another instance")
        self._schedule()

    def _on_step(self) -> bool:
        # The last update comes after the last step, so that step is left to the end of training.
        if self._due <= self.num_timesteps < self.locals["total_timesteps"]:
            self._schedule()
            self._check()
        return True

    def _on_training_end(self) -> None:
        self._check()

    def _schedule(self) -> None:
        self._due = self._every * (self.model.num_timesteps // self._every + 1)

    def _check(self) -> None:
        report = check_critic(self.model, self._env, progress=False, **self._options)
        self.history.append((self.model.num_timesteps, report))
        for tag, value in report._scalars().items():  # noqa: SLF001 - these are not for users
            self.logger.record(tag, value)
        self.logger.record("check/verdict", ", ".join(report.findings) or report.verdict)
        if any(isinstance(each, TensorBoardOutputFormat) for each in self.logger.output_formats):
            with optional():
                for name, figure in report._figures().items():  # noqa: SLF001
                    self.logger.record(f"check/{name}", Figure(figure, close=False), exclude=_NOT_IMAGES)
        self.logger.dump(self.model.num_timesteps)
