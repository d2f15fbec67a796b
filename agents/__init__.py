"""Distributional critics, actor-critics and DQNs for any Gymnasium task. Nothing here can see the exact answer."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .actor_critic import D4PG, IQND4PG, QRD4PG, SDPG, DistributionalActorCritic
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

# The lightest come first, so that `Transitions` does not load torch, nor a critic Stable-Baselines3.
_HOMES = (
    ".core.transitions",
    ".core.errors",
    ".core.risk",
    ".heads",
    ".offline",
    ".policies",
    ".actor_critic",
    ".dqn",
    ".split.agent",
)


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    modules = (import_module(home, __name__) for home in _HOMES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return [*globals(), *__all__]
