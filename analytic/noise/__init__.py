"""The laws of i.i.d. noise: the interface, the built-in families and their moments."""

from .base import Affine, Joint, Noise, SteadyState, draw
from .families import (
    FAMILIES,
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
from .independent import Independent, sized
from .moments import Moments
