"""Benchmarks, training, the paper's results, reports and the command line."""

from typing import TYPE_CHECKING

from distlqr.lazy import on_first_use

if TYPE_CHECKING:
    from .check.callback import CriticCheckCallback
    from .check.checks import check_critic, check_episodes
    from .check.report import CheckReport
    from .control.callback import ExactScoreCallback
    from .control.saving import Saving, cvar_saving
    from .control.saving_callback import CVaRSavingCallback
    from .control.vec_env import make_vec_env
    from .evaluation import DiscreteEvaluation, Evaluation, SignWarning, evaluate, evaluate_discrete
    from .exams.card import ReportCard
    from .exams.sitting import exam
    from .exams.tuning import TuneReport, tune
    from .losses.checking import check_loss, loss_tests
    from .losses.report import LossReport
    from .probes.probing import probe
    from .probes.report import ProbeReport
    from .risk.comparison import RiskComparison
    from .risk.estimate import estimate_return
    from .risk.fitted import FittedCritic
    from .risk.fitting import fit_critic
    from .risk.report import RiskReport

# No folder may have the name of a function here, or importing it would hide the function: hence `exams`, `probes`.
__all__ = [
    "CVaRSavingCallback",
    "CheckReport",
    "CriticCheckCallback",
    "DiscreteEvaluation",
    "Evaluation",
    "ExactScoreCallback",
    "FittedCritic",
    "LossReport",
    "ProbeReport",
    "ReportCard",
    "RiskComparison",
    "RiskReport",
    "Saving",
    "SignWarning",
    "TuneReport",
    "check_critic",
    "check_episodes",
    "check_loss",
    "cvar_saving",
    "estimate_return",
    "evaluate",
    "evaluate_discrete",
    "exam",
    "fit_critic",
    "loss_tests",
    "make_vec_env",
    "probe",
    "tune",
]

__getattr__, __dir__ = on_first_use(__name__)
