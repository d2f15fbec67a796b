"""Tables 1 to 3 computed again. Keys that start with `printed` hold the figures of arXiv:2401.10240."""

from itertools import count
from typing import Any

import numpy as np

from distlqr.analytic import ks_distance, samples_needed, sensitivity_bound, terms_needed, truncation_bound

from .setting import loop

Rows = list[dict[str, Any]]
_ONES = np.ones(3)


def table_1() -> Rows:
    rows = []
    for gamma, bound, terms, *printed in (
        (0.6, 0.02, 11, 4000, 6000),
        (0.6, 0.01, 12, 15000, 23000),
        (0.8, 0.02, 24, 4000, 6000),
        (0.8, 0.01, 27, 15000, 23000),
    ):
        closed = loop("data-center", gamma)
        row = {
            "gamma": gamma,
            "UB": bound,
            "printed_N": terms,
            "N": terms_needed(closed, _ONES, bound),
            "printed_T": 100,
            "T": samples_needed(closed, _ONES, bound, 0.05).horizon,
        }
        for percent, trajectories in zip((95, 99), printed, strict=True):
            delta = 1 - percent / 100
            row[f"printed_M{percent}"] = trajectories
            row[f"one_sided_M{percent}"] = samples_needed(closed, _ONES, bound, delta, one_sided=True).trajectories
            row[f"M{percent}"] = samples_needed(closed, _ONES, bound, delta).trajectories
        rows.append(row)
    return rows


def table_2() -> Rows:
    return [
        _table_2_row(*printed)
        for printed in ((0.6, 1, 0.5447, 8), (0.8, 1, 0.5917, 19), (0.6, 6, 1.7550, 11), (0.8, 6, 2.6134, 25))
    ]


def _table_2_row(gamma: float, size: int, printed_c0: float, printed_terms: int) -> dict[str, Any]:
    closed = loop("data-center", gamma)
    x = size * _ONES
    law = closed.cost(x)
    terms = terms_needed(closed, x, 0.01)

    def distance(terms: int) -> float:
        return float(ks_distance(law, closed.cost(x, terms=terms)))

    return {
        "gamma": gamma,
        "x0": size,
        "printed_c0": printed_c0,
        "formula_c0": truncation_bound(closed, x, terms).constants["c0"],
        "printed_N0": printed_terms,
        "formula_N0": terms,
        "true_N0": next(n for n in count(1) if distance(n) <= 0.01),
        "true_distance_at_printed_N0": distance(printed_terms),
    }


def table_3() -> Rows:
    rows = []
    for gamma, epsilon, c1, c2, distance, printed_bound in (
        (0.6, 0.1, 6.5, 4.6, 0.051, 0.33),
        (0.6, 0.4, 20.3, 11.9, 0.24, 0.52),
        (0.8, 0.1, 12.4, 9.9, 0.056, 0.53),
        (0.8, 0.4, 30.5, 20.9, 0.26, 0.80),
    ):
        closed = loop("data-center", gamma)
        perturbed = loop("data-center", gamma, perturbation=epsilon)
        bound = sensitivity_bound(closed, perturbed, _ONES)
        change = bound.constants["norm_delta_A_K"]
        rows.append(
            {
                "gamma": gamma,
                "epsilon": epsilon,
                "printed_sup_difference": distance,
                "sup_difference": ks_distance(closed.cost(_ONES), perturbed.cost(_ONES)),
                "printed_c1": c1,
                "c1": bound.constants["c1"],
                "printed_c2": c2,
                "c2": bound.constants["c2"],
                "printed_UB": printed_bound,
                "UB_from_printed_constants": c1 * change + c2 * change**2,
                "UB": bound.value,
            }
        )
    return rows


def gains() -> Rows:
    """The gains that the text prints, against the optimum for each discount."""
    return [
        {"problem": name, "gamma": gamma, "printed_K11": printed, "K11": loop(name, gamma).K[0, 0]}
        for name, gamma, printed in (
            ("scalar", 0.6, -0.4684),
            ("data-center", 0.6, -0.5619),
            ("data-center", 0.8, -0.5619),
        )
    ]
