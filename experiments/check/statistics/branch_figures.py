"""Compare a critic with many rollouts from each of a few states."""

import numpy as np

from distlqr.analytic.atoms import Atoms
from distlqr.analytic.validation import Array
from distlqr.experiments.check.returns import Branches
from distlqr.experiments.predictors import Predictor
from distlqr.experiments.settings import CVAR_LEVEL

from .comparison import QUANTILE_LEVELS, TESTED, Comparison, Example, calibration, mirrored
from .predicted import continuations, levels_of, predicted, top_level
from .resampling import REPLICAS, Clusters, Estimate, Sums, estimates
from .residuals import MEAN_OVER_RMS, Residuals, Seen, blur, coverage_figures, coverage_sums, least_spread, units
from .wasserstein import point_w1, w1_bounds

_MOSTLY_SEEN = 0.9
_NO_SPREAD = 0.05


def compare_branches(
    critic: Predictor, branches: Branches, rng: np.random.Generator, level: float = CVAR_LEVEL
) -> Comparison:
    """A residual is taken from the centre of its query's own draws, so a wrong mean does not widen it."""
    laws = predicted(critic, branches.observations, branches.actions)
    discounts = branches.discounts
    following = continuations(critic, branches.final_observations, branches.final_actions, discounts.ravel() > 0, rng)
    draws, means, spreads = (each.reshape(discounts.shape) for each in following)
    rough_unit = units(laws.spread, least_spread(branches.costs, False))[:, None]
    seen = Seen.of(discounts, spreads, laws.spread[:, None], rough_unit)
    # Identical rollouts prove nothing if the critic places the spread after their end.
    claims_spread = laws.spread.mean() > _NO_SPREAD * least_spread(branches.costs, True)
    deterministic = branches.identical and (seen.spread >= _MOSTLY_SEEN or not claims_spread)
    costs = np.sort(branches.costs + discounts * (means if deterministic else draws), axis=1)

    floor = least_spread(costs, deterministic)
    levels = levels_of(laws, costs, 0.1 * floor if deterministic else floor + blur(costs - laws.mean[:, None]), rng)
    replicas = [np.sort(laws.quantiles(rng.random(costs.shape)), axis=1) for _ in range(REPLICAS)]
    tally = _Tally(laws, costs, replicas[0], levels, floor, seen, level)
    found = estimates(tally.figures, tally.sums(costs), map(tally.sums, replicas), tally.clusters, rng, TESTED)
    found["shape_gap"] = _between(found["shape_gap"], found.pop("w1_above"))
    if not deterministic and min(seen.mean, seen.spread) >= _MOSTLY_SEEN:
        found["w1_vs_point"] = found["shape_gap"]
    return Comparison(
        estimates=found,
        clusters=len(costs),
        seen=seen,
        deterministic=deterministic,
        floor=floor,
        top_level=top_level(laws),
        predicted_mean=float(laws.mean.mean()),
        predicted_cvar=float(laws.cvar(level).mean()),
        calibration=calibration(levels),
        examples=_examples(laws, costs),
        mirrored=mirrored(laws.mean[:, None], costs),
        level=level,
        outcomes=costs.size,
    )


class _Tally:
    """The sums of a sample of shape `(queries, rollouts)` with sorted rows, and the figures that follow from them."""

    def __init__(
        self,
        laws: Atoms,
        costs: Array,
        replica: Array,
        levels: Array,
        floor: float,
        seen: Seen,
        level: float,
    ) -> None:
        queries, self._rollouts = costs.shape
        self.clusters = Clusters(np.repeat(np.arange(queries), self._rollouts))
        self._queries = Clusters(np.arange(queries))
        self._laws = laws
        self._floor = floor
        self._level = level
        self._unit = units(laws.spread, floor)[:, None]
        self._covered = coverage_sums(levels.ravel(), self.clusters)
        samples = map(self._residuals, (costs, replica))
        self._pooled = Residuals(
            next(samples), next(samples), self.clusters, floor * np.mean(1 / self._unit), seen, level
        )

    def sums(self, sample: Array) -> Sums:
        errors = (self._laws.mean[:, None] - sample) / self._unit
        w1_below, w1_above = w1_bounds(self._laws, sample)
        drawn = Atoms.of(sample)
        by_query = {
            "queries": np.ones(len(sample)),
            "squared_errors": errors.mean(axis=1) ** 2 - errors.var(axis=1, ddof=1) / self._rollouts,  # unbiased
            "w1_below": w1_below,
            "w1_above": w1_above,
            "point_w1": point_w1(sample) + self._floor,
            "centres": drawn.centre,
            "reaches": drawn.cvar(self._level) - drawn.centre,
            "means": sample.mean(axis=1),
            "cvars": self._laws.cvar(self._level),
        }
        return {
            **self._pooled.sums(self._residuals(sample).ravel(), errors.ravel()),
            **{name: self._queries.sum(terms) for name, terms in by_query.items()},
            "covered": self._covered,
        }

    def figures(self, realised: Sums, replicated: Sums) -> dict[str, Array]:
        figures = self._pooled.figures(realised, replicated)
        queries = realised["queries"]
        variance = realised["squared_errors"] / queries - (realised["errors"] / realised["rows"]) ** 2
        # A few draws understate the reach of a tail. The replicas show by what factor.
        factor = (replicated["cvars"] - replicated["centres"] + self._floor) / (replicated["reaches"] + self._floor)
        reach = factor * realised["reaches"] / queries
        cvar = realised["centres"] / queries + reach
        yardstick = np.maximum(reach, figures["iqr"] * self._unit.mean())
        return {
            **figures,
            "cvar_bias": (realised["cvars"] / queries - cvar) / yardstick / self._pooled.spread_seen,
            **coverage_figures(realised),
            "mean_miss": MEAN_OVER_RMS * np.sign(variance) * np.sqrt(np.abs(variance)) / figures["iqr"],
            "shape_gap": realised["w1_below"] / realised["point_w1"],
            "w1_above": realised["w1_above"] / realised["point_w1"],
            "mean": realised["means"] / queries,
            "cvar": cvar,
        }

    def _residuals(self, sample: Array) -> Array:
        centres = Atoms.of(sample).centre
        return np.asarray((sample - centres[:, None]) / self._unit)


def _between(below: Estimate, above: Estimate) -> Estimate:
    """One estimate of W1 from its two bounds. Their geometric mean is right at zero, and where the bounds meet."""
    value = np.sqrt(max(below.value, 0) * max(above.value, 0))
    return Estimate(float(value), max(below.low, 0.0), max(above.high, float(value)))


def _examples(laws: Atoms, costs: Array) -> dict[str, Example]:
    order = np.argsort(costs.mean(axis=1))
    quantiles = laws.quantiles(QUANTILE_LEVELS[None])
    chosen = {"best": order[0], "median": order[len(order) // 2], "worst": order[-1]}
    return {name: Example(quantiles[query], costs[query]) for name, query in chosen.items()}
