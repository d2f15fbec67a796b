"""Policy evaluation from stored transitions."""

from .td_critic import CriticSettings, TDCritic
