"""Policy evaluation from stored transitions."""

from .td_critic import TDCritic
from .training import CriticSettings
