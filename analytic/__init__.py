"""Linear-quadratic problems, the exact law of their cost, the paper's bounds, and scores. NumPy and SciPy only."""

from .bounds import (
    Bound,
    SamplingPlan,
    samples_needed,
    sampling_bound,
    sensitivity_bound,
    terms_needed,
    truncation_bound,
    variance_bound,
)
from .files import as_problem, load_problem
from .finite import FiniteMDP
from .law import AccuracyWarning, CostDistribution, empirical_cost
from .noise import (
    NOISE_NAMES,
    Empirical,
    Gaussian,
    GaussianMixture,
    Independent,
    Laplace,
    Moments,
    Noise,
    StudentT,
    Uniform,
)
from .problem import PRESET_NAMES, ClosedLoop, InfiniteCostError, Problem, preset
from .scores import Scores, best_atoms, ks_distance, score

__all__ = [
    "NOISE_NAMES",
    "PRESET_NAMES",
    "AccuracyWarning",
    "Bound",
    "ClosedLoop",
    "CostDistribution",
    "Empirical",
    "FiniteMDP",
    "Gaussian",
    "GaussianMixture",
    "Independent",
    "InfiniteCostError",
    "Laplace",
    "Moments",
    "Noise",
    "Problem",
    "SamplingPlan",
    "Scores",
    "StudentT",
    "Uniform",
    "as_problem",
    "best_atoms",
    "empirical_cost",
    "ks_distance",
    "load_problem",
    "preset",
    "samples_needed",
    "sampling_bound",
    "score",
    "sensitivity_bound",
    "terms_needed",
    "truncation_bound",
    "variance_bound",
]
