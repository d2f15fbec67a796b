"""The law of the cost in a finite MDP, by distributional dynamic programming."""

from .mdp import FiniteMDP
