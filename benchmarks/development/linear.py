"""The plants on which agents are tuned."""

import numpy as np

from distlqr.analytic import Problem


def control_plants() -> dict[str, Problem]:
    """Like `data-center` and `boeing-747`, with other matrices."""
    rooms = [[1.02, 0.03, 0], [0, 0.98, 0.02], [0.02, 0, 1.0]]
    jet = [[0.98, 0.04, -0.02, -0.28], [0.01, 0.5, 4.2, 0], [0.02, -0.07, 0.45, 0], [0.01, -0.03, 0.65, 0.99]]
    return {
        "rooms": Problem(rooms, np.diag([1, 0.8, 1.2]), 1, 1.2, 0.8),
        "jet": Problem(jet, [[0.02, 1.1], [-3, 1.5], [-0.9, 0.4], [-0.4, 0.3]], 1, 1, 0.9),
    }
