"""Fresh linear tasks: one of four structures, under a noise of the kind that the task asks for."""

import numpy as np

from distlqr.analytic import Gaussian, GaussianMixture, Laplace, Noise, Problem, StudentT
from distlqr.analytic.validation import Array
from distlqr.experiments.exams.entry import ExamTask, linear_entry

from .draws import Draws


def cascade(draw: Draws, states: int) -> Array:
    """Each state lags behind the one before it."""
    kept = draw.numbers(0.6, 0.98, states)
    return np.asarray(np.diag(kept) + np.diag(1 - kept[1:], -1))


def ring(draw: Draws, states: int) -> Array:
    """Each state leaks to both its neighbours, unequally."""
    identity = np.eye(states)
    forward = draw.number(0.1, 0.4)
    back = draw.number(0, 0.1)
    leaks = forward * np.roll(identity, 1, axis=0) + back * np.roll(identity, -1, axis=0)
    return np.asarray(draw.number(0.9, 1) * ((1 - forward - back) * identity + leaks))


def rotors(draw: Draws, states: int) -> Array:
    """The states fade, and each pair of neighbours turns by its own angle."""
    A = np.diag(draw.numbers(0.85, 1, states))
    for row, tangent in enumerate(draw.numbers(0.1, 0.5, states - 1)):  # of half the angle
        cosine = (1 - tangent * tangent) / (1 + tangent * tangent)
        sine = 2 * tangent / (1 + tangent * tangent)
        A[row], A[row + 1] = cosine * A[row] - sine * A[row + 1], sine * A[row] + cosine * A[row + 1]
    return A


def echo(draw: Draws, states: int) -> Array:
    """A delay line, whose end is fed back to its start with the other sign."""
    A = np.eye(states, k=-1)
    A[0, 0] = draw.number(0.4, 0.8)
    A[0, -1] -= (1 - A[0, 0]) * draw.number(0.3, 0.9)
    return A


def _plant(draw: Draws, states: int, actions: int, gamma: float, noise: Noise) -> tuple[str, Problem]:
    """No structure makes a state grow, so any of them has a finite cost. Each action drives one state."""
    structure = draw.one_of([cascade, ring, rotors, echo])
    A = structure(draw, states)
    B = np.eye(states)[:, draw.some_of(states, actions)] * draw.numbers(0.5, 1.5, actions)
    Q, R = (np.diag(draw.numbers(0.5, 2, size)) for size in (states, actions))
    return f"{structure.__name__}, {states} states" if states > 1 else "one state", Problem(A, B, Q, R, gamma, noise)


def _small_plant(draw: Draws, noise: Noise | None = None) -> tuple[str, Problem]:
    states = draw.whole(2, 4)
    noise = noise or Gaussian(np.diag(draw.numbers(0.2, 1, states)))
    return _plant(draw, states, draw.whole(1, states), draw.number(0.7, 0.85), noise)


def easy(draw: Draws) -> ExamTask:
    kind, problem = _small_plant(draw)
    return linear_entry(f"the easy case ({kind})", problem)


def modes(draw: Draws) -> ExamTask:
    count = draw.whole(2, 3)
    weights = draw.numbers(1, 2, count)
    centres = draw.number(0.8, 1.4) * (2 * np.arange(count) / (count - 1) - 1) + draw.numbers(-0.3, 0.3, count)
    noise = GaussianMixture(weights / weights.cumsum()[-1], centres[:, None], draw.number(0.005, 0.03))
    problem = Problem(draw.number(0.8, 1.05), 1, 1, draw.number(0.5, 2), draw.number(0.45, 0.62), noise)
    return linear_entry(f"several modes (one state, noise with {count} peaks)", problem)


def heavy(draw: Draws) -> ExamTask:
    states = draw.whole(2, 4)
    chance = draw.number(0.02, 0.06)
    bursts = GaussianMixture([1 - chance, chance], np.zeros((2, states)), [0.5, draw.number(6, 12)])
    noises = [
        ("Student-t noise", StudentT(draw.number(5, 7), 0.75)),
        ("Laplace noise", Laplace(0.7)),
        ("bursts", bursts),
    ]
    name, noise = draw.one_of(noises)
    kind, problem = _plant(draw, states, draw.whole(1, states), draw.number(0.7, 0.85), noise)
    return linear_entry(f"heavy tails ({kind}, {name})", problem)


def long(draw: Draws) -> ExamTask:
    states = draw.whole(1, 2)
    kind, fast = _plant(draw, states, 1, draw.number(0.98, 0.99), Gaussian(1.0))
    slowed = np.eye(states) + draw.number(0.05, 0.15) * (fast.A - np.eye(states))
    problem = fast.replace(A=slowed, R=draw.whole(50, 400), initial=Gaussian(25.0))
    return linear_entry(f"long bootstrapping ({kind})", problem, behaviour_noise=draw.number(0.2, 0.4))


def inputs(draw: Draws) -> ExamTask:
    """Few states are noisy, or the cost would be nearly normal."""
    states = draw.whole(12, 20)
    noisy = np.isin(np.arange(states), draw.some_of(states, 2))
    kind, problem = _plant(draw, states, draw.whole(3, 5), draw.number(0.7, 0.85), Gaussian(np.diag(1.0 * noisy)))
    return linear_entry(f"many inputs ({kind})", problem)


def few(draw: Draws) -> ExamTask:
    kind, problem = _small_plant(draw)
    return linear_entry(f"little data ({kind})", problem, transitions=1000 * draw.whole(3, 8))
