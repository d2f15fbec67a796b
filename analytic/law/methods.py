"""Choose how a law is computed."""

from distlqr.analytic import validation
from distlqr.analytic.validation import Array

from .chain import Chain
from .distribution import CostDistribution
from .gaussian import GaussianCost
from .sampled import sampled_cost
from .tabulated import point_mass


def cost_law(chain: Chain, start: Array, tol: float | None, seed: int) -> CostDistribution:
    """The law of a chain's cost, by the method that its noise allows."""
    tol = None if tol is None else validation.fraction("tol", tol)
    seed = validation.count("seed", seed)
    mean, _ = chain.mean_and_var(start)  # this refuses a cost that overflows
    if chain.least.directions == 0:
        return point_mass(mean)
    if chain.is_gaussian:
        return GaussianCost(chain, start, tol)
    return sampled_cost(chain, start, tol, seed)
