"""Score an agent's true CVaR while it learns."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from distlqr.agents.core.returns import same_discount
from distlqr.analytic import validation
from distlqr.experiments.output import figures
from distlqr.experiments.predictors import check_spaces
from distlqr.experiments.settings import CVAR_LEVEL

from .saving import Saving, saving_scorer
from .scoring import ScoringCallback

_LEVELS = (0.0, 0.5, 0.8, 0.9, 0.95)


class CVaRSavingCallback(ScoringCallback):
    """Logs the policy's true CVaR under `exact/`, with the optimum and the share of the saving where they are known.

    At the end of training it draws the mean against the CVaR, with a point for each level.

    Parameters
    ----------
    env
        The task on which the model trains, as for `cvar_saving`. It may also be any other plant of ours.
    level
        Of the CVaR that is logged.
    every
        Steps between scorings. The end of training is scored too.

    Attributes
    ----------
    history
        One dict of figures for each scoring.
    pictures
        After training, the Matplotlib figure under the name `mean_vs_cvar`.
    """

    def __init__(self, env: Any, level: float = CVAR_LEVEL, every: int = 10_000) -> None:
        super().__init__(every)
        self.level = validation.fraction("level", level, zero=True)
        self._scorer = saving_scorer(env)

    def _init_callback(self) -> None:
        super()._init_callback()
        scorer = self._scorer
        theirs = getattr(self.model, "gamma", scorer.gamma)
        if not same_discount(theirs, scorer.gamma):
            raise ValueError(f"the model's gamma is {theirs} but the task's is {scorer.gamma}; they must be equal")
        check_spaces(self.model, scorer.env.observation_space, scorer.env.action_space)

    def _figures(self, last: bool) -> dict[str, Any]:
        if not getattr(self.model, "_n_updates", 1) and not last:
            return {}
        scorer = self._scorer
        saving = scorer.score(self.model, self.level)
        if last:
            levels = sorted({*_LEVELS, self.level})
            own = [saving if level == self.level else scorer.score(self.model, level) for level in levels]
            curves = {type(self.model).__name__: own}
            if saving.optimal_cvar is not None:
                curves["optimum"] = [scorer.score(scorer.optimum(level), level) for level in levels]
            with figures.optional():
                self.pictures = {"mean_vs_cvar": mean_against_cvar(curves)}
            self._log_pictures("exact", self.pictures)
        found = {
            "cvar_level": self.level,
            "mean": saving.mean,
            "cvar": saving.cvar,
            "cvar_error": saving.error,
            "neutral_cvar": saving.neutral_cvar,
            "optimal_cvar": saving.optimal_cvar,
            "saving": saving.share,
        }
        return {name: value for name, value in found.items() if value is not None}


def mean_against_cvar(curves: Mapping[str, Sequence[Saving]]) -> Figure:
    """The first curve is the agent's. A marker's shape gives the level, so that no label lies over a curve."""
    figure, (axes,) = figures.panels(1, height=4.2)
    for (name, savings), color, line in zip(curves.items(), (figures.OWN, "black"), ("-", "--"), strict=False):
        axes.plot([each.cvar for each in savings], [each.mean for each in savings], line, color=color, label=name)
        for each, marker in zip(savings, "osD^vP", strict=False):
            axes.plot(each.cvar, each.mean, marker, color=color, fillstyle="none" if name == "optimum" else "full")
    for each, marker in zip(savings, "osD^vP", strict=False):
        axes.plot([], [], marker, color="#777777", label=f"level {each.level:g}")
    axes.set(xlabel="CVaR of the cost, at the policy's level", ylabel="mean cost")
    figure.legend(loc="outside right upper", frameon=False)
    return figure
