"""Our own method, which learns a cost's mean first and then the law around that mean.

`critic/` applies it to stored transitions, `agent/` to control, and `head.py` is a head in the same spirit.
"""

from .knots import Knots
from .least_squares import least_squares_td
from .mean import MeanNetwork, td_gradient
from .noise import NOISE_EVERY, NOISE_RATE, NoiseModel
from .perceptron import Perceptron, SlowCopy, shape_decays
from .settings import SplitSettings, Stage
from .soap import WARM_UP, Soap
from .units import Units, usual_deviation
