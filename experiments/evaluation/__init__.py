"""A prediction's scores, and the words for what is wrong with it."""

from .assessment import Evaluation, SignWarning, assess, check_takes_queries, evaluate, warn_of_sign
from .controls import CONTROLS, control
from .discrete import DiscreteEvaluation, DiscreteTask, discrete_dynamics, evaluate_discrete
