"""The noise interface, and the ways to build one noise from others."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distlqr.aliases import ReadsOldPickles
from distlqr.analytic import validation
from distlqr.analytic.linalg import factor, radius
from distlqr.analytic.validation import Array

from .moments import Moments

_MOMENT_DRAWS = 2**20
_IDENTIFYING_DRAWS = 2**16


class Noise(ReadsOldPickles, ABC):
    """The law of an i.i.d. random vector.

    A subclass needs `dim` and `sample`. Its moments are then estimated from a million seeded draws, unless it overrides
    `moments`. Set `bounded_density = True` if that holds: Theorems 3 to 5 assume it. Draws that disagree with your
    `moments` give an `AccuracyWarning`.
    """

    dim: int
    bounded_density: bool = False
    is_gaussian: bool = False
    uniforms_per_draw: int = 0  # how many uniform numbers `from_uniforms` turns into one draw; 0 if it cannot

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Draw `size` vectors, as an array of shape `(size, dim)`."""

    def moments(self) -> Moments:
        """The first four moments."""
        draws = self._moment_draws
        return replace(Moments.mixture(np.full(len(draws), 1 / len(draws)), draws), exact=False)

    @cached_property
    def mean(self) -> Array:
        """The mean vector."""
        return self.moments().mean

    @cached_property
    def cov(self) -> Array:
        """The covariance matrix, with inf where the tails leave none."""
        moments = self.moments()
        return np.where(np.abs(moments.no_second) @ np.abs(moments.no_second).T > 0, np.inf, moments.cov)

    def transform(self, G: ArrayLike, shift: ArrayLike = 0.0) -> "Noise":
        """The law of `G w + shift`, for noise that enters through a matrix."""
        base = self.widened_to(np.shape(G)[1]) if np.ndim(G) == 2 else self
        rows = np.size(G) if base.dim == 1 and np.ndim(G) == 1 else None
        G = validation.matrix("the noise's transform G", G, rows, base.dim)
        return Affine(base, G, validation.vector("shift", shift, len(G)))

    @cached_property
    def _moment_draws(self) -> Array:
        return draw(self, np.random.default_rng(0), _MOMENT_DRAWS // max(1, self.dim // 8))

    def from_uniforms(self, u: Array) -> Array:
        """One draw for each row of numbers in (0, 1), so that quasi-random points can drive this noise."""
        raise NotImplementedError

    def widened_to(self, dim: int) -> "Noise":
        """The same noise on `dim` coordinates if it was given by scalars, and otherwise itself."""
        return self

    def as_table(self) -> dict[str, Any]:
        """This noise as a table of a problem file."""
        draws = draw(self, np.random.default_rng(0), _IDENTIFYING_DRAWS)  # these tell two of one class apart
        name = f"{type(self).__module__}:{type(self).__qualname__}"
        return {"kind": "custom", "class": name, "draws": hashlib.sha256(draws.tobytes()).hexdigest()[:16]}


def draw(noise: Noise, rng: np.random.Generator, size: int) -> Array:
    """Sample, and check what a user's subclass returned."""
    draws = np.asarray(noise.sample(rng, size), dtype=np.float64)
    if draws.shape != (size, noise.dim):
        raise ValueError(f"{type(noise).__name__}.sample must return shape {(size, noise.dim)}, found {draws.shape}")
    if not np.isfinite(draws).all():
        raise ValueError(f"{type(noise).__name__}.sample must return finite numbers, found NaN or inf")
    return draws


class Affine(Noise):
    """`G w + shift`."""

    def __init__(self, base: Noise, G: Array, shift: Array) -> None:
        if isinstance(base, Affine):
            shift = G @ base.shift + shift
            G = G @ base.G
            base = base.base
        self.base: Noise = base
        self.G: Array = G
        self.shift: Array = shift
        self.dim = len(G)
        self.bounded_density = base.bounded_density and factor(G @ G.T).shape[1] == self.dim
        self.is_gaussian = base.is_gaussian
        self.uniforms_per_draw = base.uniforms_per_draw
        self._identity = np.array_equal(G, np.eye(base.dim)) and not shift.any()

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self._apply(draw(self.base, rng, size))

    def moments(self) -> Moments:
        return self.base.moments().transform(self.G, self.shift)

    def from_uniforms(self, u: Array) -> Array:
        return self._apply(self.base.from_uniforms(u))

    def widened_to(self, dim: int) -> Noise:
        base = self.base.widened_to(dim)
        if self.G.size > 1 or base is self.base:
            return self
        return Affine(base, self.G[0, 0] * np.eye(dim), np.full(dim, self.shift[0]))

    def _apply(self, w: Array) -> Array:
        return w if self._identity else (self.G @ w.T + self.shift[:, None]).T

    def as_table(self) -> dict[str, Any]:
        return {**self.base.as_table(), "transform": self.G.tolist(), "shift": self.shift.tolist()}


class Joint(Noise):
    """Independent noises, concatenated into one vector."""

    def __init__(self, *parts: Noise) -> None:
        self.parts = parts
        self.dim = sum(part.dim for part in parts)
        self.bounded_density = all(part.bounded_density for part in parts)
        self.is_gaussian = all(part.is_gaussian for part in parts)
        uniforms = [part.uniforms_per_draw for part in parts]
        self.uniforms_per_draw = sum(uniforms) if all(uniforms) else 0

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return np.vstack([draw(part, rng, size).T for part in self.parts]).T

    def moments(self) -> Moments:
        return Moments.stack([part.moments() for part in self.parts])

    def from_uniforms(self, u: Array) -> Array:
        blocks = np.split(u, np.cumsum([part.uniforms_per_draw for part in self.parts])[:-1], axis=1)
        return np.vstack([part.from_uniforms(block).T for part, block in zip(self.parts, blocks, strict=True)]).T

    def as_table(self) -> dict[str, Any]:
        return {"kind": "joint", "parts": [part.as_table() for part in self.parts]}


class SteadyState(Noise):
    """The stationary law of `e' = A e + w`, for a stable `A`."""

    def __init__(self, A: Array, noise: Noise) -> None:
        self.noise = noise
        self.dim = len(A)
        self.is_gaussian = noise.is_gaussian
        terms = len(A) + int(np.log(1e-9) / np.log(max(radius(A), 1e-3)))
        self.powers = [np.eye(len(A))]
        for _ in range(validation.count("the number of steps that the observer needs to settle", terms, most=100_000)):
            self.powers.append(A @ self.powers[-1])

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return np.asarray(sum(draw(self.noise, rng, size) @ power.T for power in self.powers))

    def moments(self) -> Moments:
        step = self.noise.moments()
        parts = [step.transform(power) for power in self.powers]

        def cumulants(P: Array) -> tuple[Array, float]:
            thirds, fourths = zip(*(part.cumulants(P) for part in parts), strict=True)
            return np.sum(thirds, axis=0), sum(fourths)

        return Moments(
            np.sum([part.mean for part in parts], axis=0),
            np.sum([part.cov for part in parts], axis=0),
            cumulants,
            np.hstack([part.no_second for part in parts[: self.dim]]),
            np.hstack([part.no_fourth for part in parts[: self.dim]]),
            step.exact,
        )
