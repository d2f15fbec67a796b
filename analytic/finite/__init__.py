"""The law of the cost in a finite MDP, by distributional dynamic programming."""

from .discrete_law import DiscreteLaw, midpoints
from .mdp import FiniteMDP

__all__ = ["DiscreteLaw", "FiniteMDP", "midpoints"]
