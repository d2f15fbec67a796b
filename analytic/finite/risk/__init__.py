"""Policies that carry a budget: the one of least CVaR, and the law of any."""

from .cvar import least_cvar
from .paths import budget_cost
