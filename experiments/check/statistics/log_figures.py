"""Compare a critic with logs, which have one realised cost for each step."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from distlqr.agents.core import batches
from distlqr.agents.core.episodes import Episodes
from distlqr.analytic.validation import Array
from distlqr.experiments.predictors import Predictor
from distlqr.experiments.settings import CVAR_LEVEL

from .comparison import QUANTILE_LEVELS, TESTED, Comparison, Example, calibration, mirrored
from .predicted import continuations, in_chunks, levels_of, top_level
from .regression import Features, held_out_predictions
from .resampling import REPLICAS, Clusters, Sums, estimates
from .residuals import (
    MEAN_OVER_RMS,
    Histogram,
    Residuals,
    Seen,
    blur,
    coverage_figures,
    coverage_sums,
    least_spread,
    units,
    variation,
)

_SLIGHT = 0.01  # residuals under this share of the returns' variation over all steps may be no noise at all
_LARGEST_SIZE = 4.0  # in units. Larger residuals count as this large when the spread is followed from state to state
_SHAPE_BANDS = tuple(pairwise(np.linspace(0.05, 0.95, 10)))


@dataclass(frozen=True)
class _Predictions:
    """What is kept of each step's law. `replicas` has a row for each replica, and holds draws less the centres."""

    means: Array
    centres: Array
    spreads: Array
    cvars: Array
    levels: Array
    replicas: Array
    top_level: float


def compare_logs(
    critic: Predictor,
    logs: Episodes,
    gamma: float,
    rng: np.random.Generator,
    level: float = CVAR_LEVEL,
    deterministic: bool = False,
) -> Comparison:
    """A run that was cut is finished with a draw from the critic, so `logs` needs its final actions.

    The returns are taken for random unless they are `deterministic`, or show that they are.
    """
    logged, discounts = logs.returns(gamma)
    following = continuations(critic, logs.final_observations, logs.final_actions, ~logs.terminated, rng)
    draws, means, spreads = (each[logs.runs] for each in following)
    costs = logged + discounts * draws
    stretches = _stretches(logs, gamma, rng)
    predictions = _predict(critic, logs, costs, stretches, level, deterministic, rng)

    if_deterministic = None
    rounding = least_spread(costs, False)
    if not deterministic and variation(costs - predictions.means) <= _SLIGHT * variation(costs) + 10 * rounding:
        if_deterministic = compare_logs(critic, logs, gamma, rng, level, deterministic=True)
        if _follow_the_prediction(logged + discounts * means, predictions.means, rounding):
            return if_deterministic
    floor = least_spread(costs, deterministic)
    unit = units(predictions.spreads, floor)
    seen = Seen.of(discounts, spreads, predictions.spreads, unit)
    residuals = (costs - predictions.centres) / unit
    errors = (predictions.means - logged - discounts * means) / unit  # the mean finishes a run with less noise

    tally = _Tally(logs, gamma, predictions, residuals, errors, unit, floor, seen, stretches, level, rng)
    mean_offsets = (predictions.means - predictions.centres) / unit
    logged_share = np.sqrt(1 - discounts**2)
    replica_residuals = (replica / unit for replica in predictions.replicas)
    replicas = (tally.sums(each, logged_share * (mean_offsets - each)) for each in replica_residuals)
    return Comparison(
        estimates=estimates(tally.figures, tally.sums(residuals, errors), replicas, tally.clusters, rng, TESTED),
        clusters=tally.clusters.effective,
        seen=seen,
        deterministic=deterministic,
        floor=floor,
        top_level=predictions.top_level,
        predicted_mean=float(predictions.means.mean()),
        predicted_cvar=float(predictions.cvars.mean()),
        calibration=calibration(predictions.levels),
        examples=_examples(predictions, costs),
        mirrored=mirrored(predictions.means - discounts * means, logged),
        level=level,
        outcomes=stretches[-1] + 1,
        if_deterministic=if_deterministic,
    )


def _follow_the_prediction(costs: Array, means: Array, rounding: float) -> bool:
    """Whether the errors are a smooth function of the predicted mean. Noise differs as much between any neighbours."""
    errors = (costs - means)[np.argsort(means, kind="stable")]
    near, far = (np.abs(errors[lag:] - errors[:-lag]).sum() / len(errors) for lag in (1, 8))
    return bool(near <= far / 4 + rounding)


def _stretches(logs: Episodes, gamma: float, rng: np.random.Generator) -> Array:
    """Number the steps in stretches that end at each step with the chance `1 - gamma`.

    A replica uses one level for a whole stretch. Its residuals `k` steps apart then have the correlation `gamma^k`,
    as real ones have.
    """
    ends = logs.last | (rng.random(len(logs.last)) > gamma)
    return np.asarray(np.cumsum(ends) - ends)


def _predict(
    critic: Predictor,
    logs: Episodes,
    costs: Array,
    stretches: Array,
    level: float,
    deterministic: bool,
    rng: np.random.Generator,
) -> _Predictions:
    means, centres, spreads, cvars, levels = np.empty((5, len(costs)))
    replicas = np.empty((REPLICAS, len(costs)), np.float32)
    strata = np.tile(np.arange(REPLICAS, dtype=np.uint8), (stretches[-1] + 1, 1))
    strata = rng.permuted(strata, axis=1)
    jitter = rng.random((len(strata), 1))
    resolution = least_spread(costs, False) + deterministic * _SLIGHT * variation(costs)
    top = 1.0
    for rows, laws in in_chunks(critic, logs.observations, logs.actions):
        means[rows] = laws.mean
        centres[rows] = laws.centre
        spreads[rows] = laws.spread
        cvars[rows] = laws.cvar(level)
        levels[rows] = levels_of(laws, costs[rows, None], resolution + blur(costs[rows] - laws.mean), rng)[:, 0]
        draws = laws.quantiles((strata[stretches[rows]] + jitter[stretches[rows]]) / REPLICAS)
        replicas[:, rows] = draws.T - laws.centre
        top = min(top, top_level(laws))
    return _Predictions(means, centres, spreads, cvars, levels, replicas, top)


class _Tally:
    """The sums of the residuals or of a replica's, and the figures that follow from them."""

    def __init__(
        self,
        logs: Episodes,
        gamma: float,
        predictions: _Predictions,
        residuals: Array,
        errors: Array,
        unit: Array,
        floor: float,
        seen: Seen,
        stretches: Array,
        level: float,
        rng: np.random.Generator,
    ) -> None:
        episodes = np.cumsum(np.diff(logs.episodes, prepend=logs.episodes[0]) > 0)
        self.clusters = Clusters(episodes)
        some_replicas = predictions.replicas[:2] / unit
        self._pooled = Residuals(residuals, some_replicas, self.clusters, floor * np.mean(1 / unit), seen, level)
        self._level = level
        self._expected_sizes = sum(_sizes(replica / unit) for replica in predictions.replicas) / REPLICAS
        targets = np.column_stack([errors, _sizes(residuals) - self._expected_sizes])
        features = Features(_known_at_each_step(logs, gamma, predictions), rng)
        self._guesses = held_out_predictions(features, targets, episodes, len(errors) / (stretches[-1] + 1)).T.copy()
        self._constants = {
            "guesses": np.column_stack([self.clusters.sum(guess) for guess in self._guesses]),
            "squared_guesses": np.column_stack([self.clusters.sum(guess**2) for guess in self._guesses]),
            "covered": coverage_sums(predictions.levels, self.clusters),
            "costs": self.clusters.sum(predictions.means - errors * unit),
            "cvars": self.clusters.sum(predictions.cvars),
            "units": self.clusters.sum(unit),
        }
        self._first_guess = int(np.argmax(self._guesses.any(axis=0)))
        self._constants["guessed_rows"] = self.clusters.sum(np.arange(len(errors)) >= self._first_guess)

    def sums(self, residuals: Array, errors: Array) -> Sums:
        sums = self._pooled.sums(residuals, errors) | self._constants
        targets = np.array([errors, _sizes(residuals) - self._expected_sizes])
        targets[:, : self._first_guess] = 0
        sums["targets"] = np.column_stack([self.clusters.sum(target) for target in targets])
        sums["products"] = np.column_stack([self.clusters.sum(product) for product in targets * self._guesses])
        return sums

    def figures(self, realised: Sums, predicted: Sums) -> dict[str, Array]:
        figures = self._pooled.figures(realised, predicted)
        actual = Histogram(realised)
        claimed = Histogram(predicted)
        gaps = np.array([actual.mean_between(*band) - claimed.mean_between(*band) for band in _SHAPE_BANDS])
        tail_gap = actual.mean_between(self._level, 1) - claimed.mean_between(self._level, 1)
        yardstick = np.maximum(actual.reach(self._level), figures["iqr"])
        misses = MEAN_OVER_RMS * _explained(realised)
        return {
            **figures,
            **coverage_figures(realised),
            "cvar_bias": -tail_gap / yardstick / self._pooled.spread_seen,
            "mean_miss": misses[:, 0] / figures["iqr"],
            "spread_miss": misses[:, 1] / figures["spread"],
            "shape_gap": np.abs(gaps).mean(axis=0) / figures["spread"],
            "mean": realised["costs"] / realised["rows"],
            "cvar": (realised["cvars"] + realised["units"] * tail_gap) / realised["rows"],
        }


def _sizes(residuals: Array) -> Array:
    return np.asarray(np.minimum(np.abs(residuals), _LARGEST_SIZE))


def _explained(sums: Sums) -> Array:
    """Each target's covariance with its guess, over the guess's deviation.

    By the Cauchy-Schwarz inequality, the target's expectation varies from step to step by at least this much.
    """
    rows = sums["guessed_rows"][:, None]
    guess = sums["guesses"] / rows
    covariance = (sums["products"] - guess * sums["targets"]) / rows
    variance = sums["squared_guesses"] / rows - guess**2
    return np.asarray(covariance / np.sqrt(np.where(variance > 0, variance, np.inf)))


def _known_at_each_step(logs: Episodes, gamma: float, predictions: _Predictions) -> list[Array]:
    """The prediction, the observation and action, and the cost and TD residual of the step before."""
    follows = ~np.roll(logs.last, 1)
    previous_costs = np.where(follows, np.roll(logs.costs, 1), np.median(logs.costs))
    td_residuals = follows * (previous_costs + gamma * predictions.means - np.roll(predictions.means, 1))
    history = [predictions.means, predictions.spreads, previous_costs, td_residuals]
    return [*history, *batches.arrays((logs.observations, logs.actions))]


def _examples(predictions: _Predictions, costs: Array) -> dict[str, Example]:
    """The steps in three tenths, by their predicted mean. Choosing by the realised cost would bias them."""
    order = np.argsort(predictions.means, kind="stable")
    tenth = max(len(order) // 10, 1)
    starts = {"best": 0, "median": (len(order) - tenth) // 2, "worst": len(order) - tenth}
    examples = {}
    for name, start in starts.items():
        rows = order[start : start + tenth]
        few = rows[:: len(rows) // 200 + 1]
        predicted = predictions.centres[few] + predictions.replicas[:, few]
        examples[name] = Example(np.quantile(predicted, QUANTILE_LEVELS), np.quantile(costs[rows], QUANTILE_LEVELS))
    return examples
