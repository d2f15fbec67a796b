"""A task, its data, its true laws, and a prediction's scores."""

from .assessment import Evaluation, SignWarning, assess, check_takes_queries, evaluate, warn_of_sign
from .controls import control
from .data import checked_transitions, collect
from .discrete import DiscreteEvaluation, DiscreteTask, discrete_dynamics, evaluate_discrete
from .task import Task, policy_loop

__all__ = [
    "DiscreteEvaluation",
    "DiscreteTask",
    "Evaluation",
    "SignWarning",
    "Task",
    "assess",
    "check_takes_queries",
    "checked_transitions",
    "collect",
    "control",
    "discrete_dynamics",
    "evaluate",
    "evaluate_discrete",
    "policy_loop",
    "warn_of_sign",
]
