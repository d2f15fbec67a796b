"""Policy evaluation from stored transitions."""

from .point_critic import PointCritic
from .td_critic import TDCritic
from .training import CriticSettings
