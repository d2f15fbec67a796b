"""Gymnasium environments, and rollouts in them."""

from .budget import BudgetWrapper
from .discrete import DiscreteLQREnv, DiscreteLQRVectorEnv
from .model_free import sample_costs
from .probe import ProbeEnv
from .single import LQGEnv, LQREnv
from .table import TableEnv
from .vector import LQGVectorEnv, LQRVectorEnv

__all__ = [
    "BudgetWrapper",
    "DiscreteLQREnv",
    "DiscreteLQRVectorEnv",
    "LQGEnv",
    "LQGVectorEnv",
    "LQREnv",
    "LQRVectorEnv",
    "ProbeEnv",
    "TableEnv",
    "sample_costs",
]
