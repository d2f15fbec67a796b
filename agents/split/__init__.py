"""The `split` critic, which learns a cost's mean first and then the law around that mean."""

from .knots import Knots
from .learner import SplitLearner
from .least_squares import least_squares_td
from .mean import MeanNetwork, mean_decays, td_slope
from .noise import NOISE_EVERY, NOISE_RATE, NoiseModel
from .perceptron import Perceptron
from .settings import SplitSettings, Stage
from .shape import quantile_pull, shape_decays, usual_deviation
from .soap import WARM_UP, Soap
from .steps import CHUNK, Steps, Units

__all__ = [
    "CHUNK",
    "NOISE_EVERY",
    "NOISE_RATE",
    "WARM_UP",
    "Knots",
    "MeanNetwork",
    "NoiseModel",
    "Perceptron",
    "Soap",
    "SplitLearner",
    "SplitSettings",
    "Stage",
    "Steps",
    "Units",
    "least_squares_td",
    "mean_decays",
    "quantile_pull",
    "shape_decays",
    "td_slope",
    "usual_deviation",
]
