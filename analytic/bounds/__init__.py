"""Theorems 2 to 5 of the paper, and the budgets that invert them."""

from .budgets import SamplingPlan, least_steps, samples_needed, terms_needed
from .theorems import Bound, sampling_bound, sensitivity_bound, truncation_bound, variance_bound
