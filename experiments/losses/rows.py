"""Crafted transitions, and how they are put into words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distlqr.analytic.validation import Array

GAMMA = 0.9
OTHER_GAMMA = 0.5
_MOST_SHOWN = 6

Law = tuple[Array, Array]  # values and weights, with the atoms along the last axis


@dataclass(frozen=True, eq=False)
class Row:
    """One transition, which belongs to a named `case`. The next state's laws have the shape `(actions, atoms)`.

    `levels` are those of the predicted quantiles, if the loss takes sampled ones.
    """

    case: str
    reward: float
    terminated: bool
    next_values: Array
    next_weights: Array
    gamma: float = GAMMA
    action: int = 0
    levels: Array | None = None

    def __str__(self) -> str:
        laws = [in_words(law) for law in zip(self.next_values, self.next_weights, strict=True)]
        if len(set(laws)) == 1:
            following = f"The next state has {laws[0]}."
        else:
            named = (f"action {laws.index(law)} has {law}" for law in dict.fromkeys(laws))
            following = f"In the next state, {'; '.join(named)}."
        ending = "terminated" if self.terminated else "not terminated"
        reward = self.reward if abs(self.reward) > 1e-6 * np.abs(self.next_values).max() else 0
        return f"Input: reward {reward:.4g}, {ending}, gamma {self.gamma:g}. {following}"


def column(rows: Sequence[Row], name: str) -> Array:
    return np.array([getattr(row, name) for row in rows])


def in_words(law: Law) -> str:
    """Each mass and where it lies, or a summary if there are many."""
    values, weights = law
    masses: dict[str, float] = {}
    for index in values.argsort():
        place = f"{round(values[index], 3) + 0.0:.4g}" if np.abs(values).max() > 0.1 else f"{values[index]:.3g}"
        masses[place] = masses.get(place, 0) + weights[index]
    shown = {place: mass for place, mass in masses.items() if abs(mass) > 5e-4}
    if not shown:
        return "no mass"
    if len(shown) <= _MOST_SHOWN:
        return "mass " + ", ".join(f"{mass:.3g} at {place}" for place, mass in shown.items())
    first, *_, last = shown
    return f"mass {weights.sum():.3g} on {len(shown)} atoms from {first} to {last}, with mean {means(law):.4g}"


def means(law: Law) -> Array:
    """Of laws whose mass need not be 1."""
    values, weights = law
    mass = weights.sum(axis=-1)
    return np.asarray((values * weights).sum(axis=-1) / np.where(mass == 0, 1, mass))
