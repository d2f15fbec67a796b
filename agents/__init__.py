"""Distributional critics, actor-critics and DQNs for any Gymnasium task. Nothing here can see the exact answer."""

from .actor_critic import D4PG, IQND4PG, QRD4PG, SDPG, DistributionalActorCritic
from .dqn import C51, FQF, IQN, QRDQN, DistributionalDQN
from .errors import NonFiniteLossError
from .heads import Head
from .policies import LinearPolicy, MlpPolicy
from .split_agent import SplitActorCritic
from .td_critic import CriticSettings, TDCritic
from .transitions import Transitions

__all__ = [
    "C51",
    "D4PG",
    "FQF",
    "IQN",
    "IQND4PG",
    "QRD4PG",
    "QRDQN",
    "SDPG",
    "CriticSettings",
    "DistributionalActorCritic",
    "DistributionalDQN",
    "Head",
    "LinearPolicy",
    "MlpPolicy",
    "NonFiniteLossError",
    "SplitActorCritic",
    "TDCritic",
    "Transitions",
]
