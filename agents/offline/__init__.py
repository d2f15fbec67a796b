"""Policy evaluation from stored transitions."""

from .td_critic import CriticSettings, TDCritic

__all__ = ["CriticSettings", "TDCritic"]
