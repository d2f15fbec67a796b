"""Distributional critics, actor-critics and DQNs for any Gymnasium task. Nothing here can see the exact answer."""

from typing import TYPE_CHECKING

from distlqr.lazy import on_first_use

if TYPE_CHECKING:
    from .actor_critic import D4PG, IQND4PG, QRD4PG, SDPG, DistributionalActorCritic
    from .budget import CVaRActorCritic, CVaRDQN
    from .core.errors import NonFiniteLossError, RunawayWarning
    from .core.risk import CVaR
    from .core.transitions import Transitions
    from .dqn import C51, FQF, IQN, QRDQN, DistributionalDQN
    from .heads import Head
    from .offline import CriticSettings, TDCritic
    from .policies import LinearPolicy, MlpPolicy
    from .split.agent import SplitActorCritic

__all__ = [
    "C51",
    "D4PG",
    "FQF",
    "IQN",
    "IQND4PG",
    "QRD4PG",
    "QRDQN",
    "SDPG",
    "CVaR",
    "CVaRActorCritic",
    "CVaRDQN",
    "CriticSettings",
    "DistributionalActorCritic",
    "DistributionalDQN",
    "Head",
    "LinearPolicy",
    "MlpPolicy",
    "NonFiniteLossError",
    "RunawayWarning",
    "SplitActorCritic",
    "TDCritic",
    "Transitions",
]

__getattr__, __dir__ = on_first_use(__name__)
