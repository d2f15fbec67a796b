"""What our Stable-Baselines3 agents share: the learning loop, the actors, a head's updates, and saved models."""

from . import replay
from .actor_critic import ActorCritic
from .actors import SATURATION, ActorPolicy, LinearActor, MlpActor
from .algorithm import DistributionalAlgorithm, TDAlgorithm
from .critic_policy import Architecture, CriticPolicy
from .exploration import EpsilonGreedy, NoisyActor
from .head_algorithm import HeadAlgorithm, HeadPolicy
from .observations import can_encode, encode
from .off_policy import DEFAULTS, Options
from .saved_models import saved_settings
