"""Agents for the least CVaR of the whole cost. Their policies carry a budget."""

from .actor_critic import CVaRActorCritic
from .algorithm import BudgetAlgorithm
from .dqn import CVaRDQN
