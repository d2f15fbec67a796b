"""The mathematics that only the benchmarks use."""

import runpy
from pathlib import Path

import numpy as np

from distlqr.analytic import preset


def test_no_other_first_action_beats_the_per_step_gain(rng):
    namespace = runpy.run_path(str(Path(__file__).parent.parent / "benchmarks" / "per_step_risk.py"))
    problem, level = preset("scalar"), 0.9
    k = namespace["per_step_gain"](problem, level, states=128).item()
    loop, x = problem.closed_loop(k), rng.normal(0, (1 - (1 + k) ** 2) ** -0.5, (64, 1))
    risks = [loop.cost(x, (k + step) * x).cvar(level).mean() for step in (-0.03, 0, 0.03)]
    assert np.argmin(risks) == 1
    assert k < problem.optimal_gain().item() - 0.1
