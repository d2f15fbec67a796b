"""Linear-quadratic problems, the exact law of their cost, the paper's bounds, and scores. NumPy and SciPy only."""

from .closed_loop import ClosedLoop, InfiniteCostError
from .law import AccuracyWarning, CostDistribution
from .moments import Moments
from .noise import Noise
from .noise_families import NOISE_NAMES, Empirical, Gaussian, GaussianMixture, Independent, Laplace, StudentT, Uniform
from .presets import PRESET_NAMES, preset
from .problem import Problem
from .scores import Scores, best_atoms, ks_distance, score
from .tabulated_law import empirical_cost
from .problem_file import as_problem, load_problem
