"""Score any function of the states: python examples/score_a_function.py"""

import numpy as np
from scipy import stats

from distlqr.analytic import preset
from distlqr.experiments import evaluate

problem = preset("data-center")
loop = problem.closed_loop(problem.optimal_gain())
levels = (np.arange(64) + 0.5) / 64


def predict(states):
    """How good is a normal law that has the exact mean and variance? Your own network goes here."""
    mean, var = loop.moments(states)
    return stats.norm.ppf(levels, mean[:, None], np.sqrt(var)[:, None])


# predict may also return (values, weights), as NumPy, torch or JAX arrays.
# For returns in the reward sign, pass rewards=True.
result = evaluate(predict, problem)
print(f"w1_rel {result.w1_rel.mean():.3f}; the best 64 atoms reach {result.floor.w1_rel.mean():.3f}")
print(f"CVaR error {result.cvar_error.mean():+.2f}; worst state's KS {result.ks.max():.3f}")
