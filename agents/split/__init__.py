"""Our own method, which learns a cost's mean first and then the law around that mean.

`learner.py` applies it to stored transitions, `agent/` to control, and `head.py` has its representation alone.
"""

from .knots import Knots
from .learner import SplitLearner
from .least_squares import least_squares_td
from .mean import MeanNetwork, mean_decays, td_gradient
from .noise import NOISE_EVERY, NOISE_RATE, NoiseModel
from .perceptron import Perceptron
from .settings import SplitSettings, Stage
from .shape import quantile_gradient, shape_decays, usual_deviation
from .soap import WARM_UP, Soap
from .units import Units

__all__ = [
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
    "Units",
    "least_squares_td",
    "mean_decays",
    "quantile_gradient",
    "shape_decays",
    "td_gradient",
    "usual_deviation",
]
