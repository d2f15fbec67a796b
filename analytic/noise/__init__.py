"""The laws of i.i.d. noise: the interface, the built-in families and their moments."""

from .base import Affine, Joint, Noise, SteadyState, draw
from .families import (
    NOISE_NAMES,
    NOISE_SUMMARIES,
    Empirical,
    Gaussian,
    GaussianMixture,
    Laplace,
    StudentT,
    Uniform,
    named_noise,
)
from .independent import Independent
from .moments import Moments
from .sizing import sized
