"""Gymnasium environments, and rollouts in them."""

from .discrete import DiscreteLQREnv, DiscreteLQRVectorEnv
from .model_free import sample_costs
from .probe import ProbeEnv
from .single import LQGEnv, LQREnv
from .vector import LQGVectorEnv, LQRVectorEnv

__all__ = [
    "DiscreteLQREnv",
    "DiscreteLQRVectorEnv",
    "LQGEnv",
    "LQGVectorEnv",
    "LQREnv",
    "LQRVectorEnv",
    "ProbeEnv",
    "sample_costs",
]
