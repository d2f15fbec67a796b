"""Benchmarks, training, the paper's results, reports and the command line."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .check.callback import CriticCheckCallback
    from .check.checks import check_critic, check_episodes
    from .check.report import CheckReport
    from .control.callback import ExactScoreCallback
    from .control.vec_env import make_vec_env
    from .evaluation import DiscreteEvaluation, Evaluation, SignWarning, evaluate, evaluate_discrete
    from .exams.card import ReportCard
    from .exams.sitting import exam
    from .probes.probing import probe
    from .probes.report import ProbeReport

__all__ = [
    "CheckReport",
    "CriticCheckCallback",
    "DiscreteEvaluation",
    "Evaluation",
    "ExactScoreCallback",
    "ProbeReport",
    "ReportCard",
    "SignWarning",
    "check_critic",
    "check_episodes",
    "evaluate",
    "evaluate_discrete",
    "exam",
    "make_vec_env",
    "probe",
]

# No folder may have the name of a function here, or importing it would hide the function: hence `exams`, `probes`.
_HOMES = {
    "CheckReport": ".check.report",
    "CriticCheckCallback": ".check.callback",
    "check_critic": ".check.checks",
    "check_episodes": ".check.checks",
    "ExactScoreCallback": ".control.callback",
    "make_vec_env": ".control.vec_env",
    "ReportCard": ".exams.card",
    "exam": ".exams.sitting",
    "ProbeReport": ".probes.report",
    "probe": ".probes.probing",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command starts without loading torch.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, ".evaluation"), __name__), name)
