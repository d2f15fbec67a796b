"""Twelve tasks drawn from a seed, which ask what those of version 2 ask. No kind here is a frozen or development task.

A seed gives the same tasks for ever: no number, no order of draws and no list of kinds in this folder may change.
"""

import numpy as np

from distlqr.experiments.exams.entry import ExamTask, simulated_entry

from . import finite, linear, nonlinear
from .draws import Draws

QUICK = ("modes", "sparse", "jumps")
_ROLLOUTS = 2**16
_LINEAR = (linear.easy, linear.modes, linear.heavy, linear.long, linear.inputs, linear.few)
_SIMULATED = (
    ("sparse", "a sparse reward, and mass at one point", (finite.lock, finite.match), 100_000),
    ("rare", "a rare catastrophe", (finite.dam, finite.courier), 100_000),
    ("states", "many states", (finite.queues, finite.chase), 50_000),
    ("jumps", "a value with cliffs, and episodes that end", (nonlinear.Ferry, nonlinear.Docking), 100_000),
    ("forks", "modes whose weights depend on the input", (nonlinear.Outbreak, nonlinear.Delta), 100_000),
    ("scale", "a scale that spans orders of magnitude", (nonlinear.Blaze, nonlinear.Casino), 100_000),
)
_NUMPY_DRAWS = (-64.464442904, 50.078988454)  # what its generator gave when these tasks were released


def fresh_tasks(seed: int) -> dict[str, ExamTask]:
    rng = np.random.default_rng([0, 1])
    if not np.allclose([rng.standard_normal(10_000).sum(), rng.random(100).sum()], _NUMPY_DRAWS, rtol=1e-8):
        raise ValueError(f"NumPy {np.__version__} has other random streams, and so other fresh tasks; use NumPy 2.4")
    tasks = {make.__name__: make(Draws(index, seed)) for index, make in enumerate(_LINEAR)}
    for index, (name, asks_for, kinds, transitions) in enumerate(_SIMULATED, len(_LINEAR)):
        draw = Draws(index, seed)
        make = draw.one_of(kinds)
        kind = make.__name__.lower()
        tasks[name] = simulated_entry(f"{kind}-{seed}", f"{asks_for} ({kind})", make(draw), _ROLLOUTS, transitions)
    return tasks
