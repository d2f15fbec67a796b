"""Distributional critics and actor-critics for any Gymnasium task. Nothing here can see the exact answer."""

from .actor_critic import D4PG, IQND4PG, QRD4PG, SDPG, DistributionalActorCritic
from .network import NonFiniteLossError
from .policies import LinearPolicy, MlpPolicy
from .td_critic import CriticSettings, TDCritic
from .transitions import Transitions

__all__ = [
    "D4PG",
    "IQND4PG",
    "QRD4PG",
    "SDPG",
    "CriticSettings",
    "DistributionalActorCritic",
    "LinearPolicy",
    "MlpPolicy",
    "NonFiniteLossError",
    "TDCritic",
    "Transitions",
]
