"""The interface of a cost distribution: a frozen `scipy.stats` law, batched over states."""

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from distlqr.aliases import ReadsOldPickles
from distlqr.analytic import validation
from distlqr.analytic.validation import Array


class AccuracyWarning(UserWarning):
    """A tolerance could not be met."""


def warn_if_missed(error: float, tol: float, cause: str) -> None:
    if not error <= tol:
        warnings.warn(f"the tolerance {tol:.2g} is not met, the error is {error:.2g}: {cause}", AccuracyWarning, 5)


class CostDistribution(ReadsOldPickles, ABC):
    """The law of the cost from one state, or a batch of laws that broadcasts against the last axis.

    Attributes
    ----------
    error
        A bound on the CDF's error, for each law of the batch. For draws it holds with 99% confidence.
        For a finite MDP it bounds the error in W1 instead.
    method
        How the law was computed.
    """

    error: float
    method: str

    def __init__(self, mean: Array, var: Array) -> None:
        self._mean = mean.ravel()
        self._var = var.ravel()
        self.rows = np.arange(mean.size).reshape(mean.shape)

    def __repr__(self) -> str:
        return f"<CostDistribution: shape {self.shape}, {self.method}, error {self.error:.2g}>"

    def __getitem__(self, index: Any) -> Self:
        """Some laws of the batch."""
        return self.with_rows(self.rows[index])

    def with_rows(self, rows: ArrayLike) -> Self:
        """The laws that `rows` number, as a batch of that shape. `self.rows` numbers the present ones."""
        part = copy.copy(self)
        part.rows = np.asarray(rows)
        return part

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the batch."""
        return self.rows.shape

    def cdf(self, z: ArrayLike) -> Any:
        """`P(G <= z)`."""
        return self._at(self._cdf, z, 0.0, 1.0)

    def sf(self, z: ArrayLike) -> Any:
        """`P(G > z)`."""
        return self._at(self._sf, z, 1.0, 0.0)

    def logsf(self, z: ArrayLike) -> Any:
        """`log P(G > z)`, which reaches further into the tail than `sf`."""
        return self._at(self._logsf, z, 0.0, -np.inf)

    def logcdf(self, z: ArrayLike) -> Any:
        """`log P(G <= z)`."""
        with np.errstate(divide="ignore"):
            return np.log(self.cdf(z))

    def pdf(self, z: ArrayLike) -> Any:
        """The density."""
        return self._at(self._pdf, z, 0.0, 0.0)

    def ppf(self, p: ArrayLike) -> Any:
        """The quantile function. As in SciPy, a `p` outside [0, 1] gives NaN."""
        return self._at(lambda p, rows: self.quantile(p, 1 - p, rows), _unit_interval(p), np.nan, np.nan)

    def isf(self, p: ArrayLike) -> Any:
        """The cost that is exceeded with probability `p`."""
        self._check_tail(np.asarray(p, dtype=np.float64))
        return self._at(lambda p, rows: self.quantile(1 - p, p, rows), _unit_interval(p), np.nan, np.nan)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Independent draws. As in SciPy, `size` includes the batch: `(1000, S)`."""
        rng = random_state if hasattr(random_state, "uniform") else np.random.default_rng(random_state)
        p = rng.uniform(size=self.shape if size is None else size)
        if np.shape(p)[np.ndim(p) - len(self.shape) :] != self.shape:
            raise ValueError(f"size must end with the batch's shape {self.shape}, found {size}")
        return self.ppf(p)

    def mean(self) -> Any:
        """The mean; inf if the noise's tails leave none."""
        return self._mean[self.rows]

    def var(self) -> Any:
        """The variance; inf if the noise's tails leave none."""
        return self._var[self.rows]

    def std(self) -> Any:
        """The standard deviation."""
        return np.sqrt(self.var())

    def median(self) -> Any:
        """The median."""
        return self.ppf(0.5)

    def interval(self, confidence: float) -> tuple[Any, Any]:
        """The central interval that holds this probability."""
        return self.ppf((1 - confidence) / 2), self.isf((1 - confidence) / 2)

    def support(self) -> tuple[Any, Any]:
        """The least and the greatest cost."""
        return self.interval(1.0)

    def cvar(self, level: ArrayLike = 0.95) -> Any:
        """The mean cost above the `level` quantile: `cvar(0.95)` is the worst 5%."""
        levels = validation.finite("level", level)
        for extreme in (levels.min(), levels.max()):
            validation.fraction("level", extreme, zero=True)
        self._check_tail(1 - levels)

        def tail_mean(p: Array, rows: Array) -> Array:
            z = self.quantile(p, 1 - p, rows)
            mean = self._mean[rows]
            return np.where((p == 0) | np.isinf(mean), mean, z + self.profile(z, rows)[2] / (1 - p))

        return self._at(tail_mean, levels, np.nan, np.nan)

    def _at(self, function: Callable[[Array, Array], Array], z: ArrayLike, lowest: float, highest: float) -> Any:
        """`function(z, rows)`, broadcast over the batch. It is `lowest` at -inf and `highest` at inf."""
        try:
            z, rows = np.broadcast_arrays(np.asarray(z, dtype=np.float64), self.rows)
        except ValueError:
            raise ValueError(
                f"an argument of shape {np.shape(z)} does not broadcast against {self.shape} laws; try z[:, None]"
            ) from None
        result = np.where(np.isnan(z), np.nan, np.where(z > 0, highest, lowest))
        inside = np.isfinite(z)
        if inside.any():
            result[inside] = function(z[inside], rows[inside])
        return result[()]

    # Subclasses work on flat arrays: `rows` says which law of the batch each point belongs to.

    @abstractmethod
    def _cdf(self, z: Array, rows: Array) -> Array: ...

    @abstractmethod
    def _pdf(self, z: Array, rows: Array) -> Array: ...

    @abstractmethod
    def quantile(self, below: Array, above: Array, rows: Array) -> Array:
        """The `z` with `P(G <= z) = below` and `P(G > z) = above`. Giving both keeps a small tail accurate."""

    @abstractmethod
    def profile(self, z: Array, rows: Array) -> tuple[Array, Array, Array, Array]:
        """`P(G <= z)`, `E (z - G)+`, `E (G - z)+` and `P(G < z)`."""

    @abstractmethod
    def mean_of_minimum(self, rows: Array) -> Array:
        """The mean of the smaller of two independent draws."""

    def _check_tail(self, p: Array) -> None:
        """Warn if tails of probability `p` are finer than the law can resolve."""

    def forget(self) -> None:
        """Drop cached work, so that the next results do not depend on earlier calls even in the last digit."""

    def _sf(self, z: Array, rows: Array) -> Array:
        return 1 - self._cdf(z, rows)

    def _logsf(self, z: Array, rows: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self._sf(z, rows)))


def _unit_interval(p: ArrayLike) -> Array:
    p = np.asarray(p, dtype=np.float64)
    return np.where((p >= 0) & (p <= 1), p, np.nan)
