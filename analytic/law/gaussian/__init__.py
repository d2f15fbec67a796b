"""The exact law under Gaussian noise: a generating function by Riccati steps, and its inversion."""

from .cost import GaussianCost
