"""The `split` critic, which learns from stored transitions."""

from .learner import SplitLearner
