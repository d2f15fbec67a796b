"""What our Stable-Baselines3 agents share: the learning loop, the actors, a head's TD step, and saved models."""

from . import replay
from .actor_critic import ActorCritic
from .actors import ActorPolicy, LinearActor, MlpActor
from .algorithm import DistributionalAlgorithm
from .critic_policy import Architecture, flat, least_return
from .head_algorithm import HeadAlgorithm
from .head_policy import HeadPolicy
from .off_policy import DEFAULTS, Options, ResumableAlgorithm
from .saved_models import saved_settings

__all__ = [
    "DEFAULTS",
    "ActorCritic",
    "ActorPolicy",
    "Architecture",
    "DistributionalAlgorithm",
    "HeadAlgorithm",
    "HeadPolicy",
    "LinearActor",
    "MlpActor",
    "Options",
    "ResumableAlgorithm",
    "flat",
    "least_return",
    "replay",
    "saved_settings",
]
