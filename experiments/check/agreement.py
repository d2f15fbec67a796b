"""Whether what branches say of a critic is borne out by the user's own episodes.

Branches from one state share whatever its observation hides, such as noise that was drawn at the reset. A right critic
then looks too wide, and its mean seems to miss from state to state. But an error of the critic's own depends on the
observation, so it comes back in other episodes at similar observations. A hidden state does not.

What does not come back may be hidden noise, and so "too wide" must hold with that added. There is one exception, for
tasks such as CartPole, whose returns vary too finely to follow: if the branches are all alike and the observation
foretells each step, the critic's own errors are taken to be all there is.
"""

from collections.abc import Sequence

import numpy as np
from scipy import spatial, special

from distlqr.agents.core import batches
from distlqr.agents.core.batches import Batch
from distlqr.analytic.validation import Array
from distlqr.experiments.evaluation.findings import MEAN_TOLERANCE
from distlqr.experiments.predictors import Predictor

from .judgement import UNDECIDED, Judgement
from .returns import Branches, Unfaithful, Visits
from .returns.visits import VISITS, features
from .statistics import Comparison
from .statistics.predicted import in_chunks
from .statistics.residuals import LEAST_SEEN, units

_WHATEVER_IS_HIDDEN = {"mean too low", "mean too high", "too narrow", "tail cut off"}  # such findings would still hold
_NEIGHBOURS = (3, 24)
_TRIED_STEPS = 256
_UNPREDICTED = 0.1  # of the variance of each number
_SIGNIFICANCE = 0.001
_ROUNDING = 0.01  # of the least spread that errors are measured against, where nothing seems random


class HiddenState(Unfaithful):
    """The critic misses single states in a way that the observation does not predict.

    If `foretold`, the observation does predict each step. Nothing may be hidden then, and the errors the critic's own.
    """

    def __init__(self, foretold: bool) -> None:
        super().__init__(
            "the predictions miss the rollouts of single states by more than similar observations in other episodes "
            "account for. That is the mark of a hidden state, or of noise that is drawn at reset, which all branches "
            "from a state would share"
        )
        self.foretold = foretold


def errors_are_own(
    critic: Predictor, branches: Branches, visits: Sequence[Visits], comparison: Comparison, judgement: Judgement
) -> None:
    """Raise `Unfaithful` unless the own episodes show the errors that the branches show."""
    means, spreads = _moments(critic, branches.observations, branches.actions)
    unit = units(spreads, comparison.floor)
    errors = (means[:, None] - _finished(critic, branches, branches.discounts.ravel())) / unit[:, None]
    misses = errors.mean(axis=1)
    noise = errors.var(axis=1, ddof=1).mean() / errors.shape[1]
    if comparison.deterministic:
        scattered = (misses * unit).std() > _ROUNDING * comparison.floor
    else:
        scattered = misses.var() > 2 * noise and comparison.estimates["mean_miss"].value > MEAN_TOLERANCE
    if not scattered:
        least_unit = unit.min() - spreads.min()
        _refuse_outliers(critic, visits[1:], errors, least_unit, comparison.floor / least_unit)
        return

    wider = comparison.estimates["spread_ratio"].low > 0
    settled = judgement.verdict != UNDECIDED and set(judgement.findings) <= _WHATEVER_IS_HIDDEN
    if settled and not wider and not comparison.deterministic:
        return
    guesses = [*_guessed_errors(critic, branches, means, visits), means, branches.discounts.mean(axis=1)]
    unexplained, significant = _regress(misses, np.column_stack(guesses) / unit[:, None], visits[0].lengths)
    excess = np.mean((spreads / unit) ** 2) * np.pi / 2 * -np.expm1(-2 * comparison.estimates["spread_ratio"].value)
    width_holds = not wider or unexplained - noise < excess / 2
    foretold = comparison.deterministic and _steps_are_predictable(visits[0])
    if not (significant and (width_holds or foretold)):
        raise HiddenState(foretold)


def only_past_the_limit(judgement: Judgement, whole: Comparison, within_limit: Comparison) -> bool:
    """Whether the steps before the time limit rule out the whole rollouts' error of the mean, or all their faults."""
    if min(within_limit.seen.mean, within_limit.seen.spread) < LEAST_SEEN:
        return False
    faults = {
        name: whole.estimates[name].value for name, word in judgement.readings.items() if word in judgement.findings
    }
    if "mean_bias" in faults:
        faults = {"mean_bias": faults["mean_bias"] * whole.estimates["iqr"].value / within_limit.estimates["iqr"].value}
    before = [within_limit.estimates[name] for name in faults]
    ruled_out = [not each.low <= value <= each.high for each, value in zip(before, faults.values(), strict=True)]
    return all(each.low <= 0 <= each.high for each in before) and any(ruled_out)


def _refuse_outliers(
    critic: Predictor, visits: Sequence[Visits], errors: Array, least_unit: float, floor: float
) -> None:
    """A rare event that is drawn at reset is missed by the few episodes that were branched, and met by the others."""
    low, high = min(errors.min(), 0), max(errors.max(), 0)
    margin = (high - low) / 2 + floor
    for each in visits:
        count = len(each.lengths)
        means, spreads = _moments(critic, *batches.take((each.observations, each.actions), slice(None, None, VISITS)))
        own = (means - _finished(critic, each, each.discounts[:, 0])[:, 0]) / (spreads + least_unit)
        if own.min() < low - margin or own.max() > high + margin:
            raise Unfaithful(f"one of {count} of env's own episodes had a return far beyond those of all the branches")


def _guessed_errors(critic: Predictor, branches: Branches, means: Array, visits: Sequence[Visits]) -> list[Array]:
    """Guesses of the critic's error at each query, from other own episodes: by a line, and by the nearest steps."""
    inputs, errors, episodes = [], [], []
    for each in visits:
        rows = each.distinct
        queries = batches.take((each.observations, each.actions), rows)
        own_means = _moments(critic, *queries)[0]
        inputs.append(features((own_means, queries)))
        errors.append(own_means - _finished(critic, each, each.discounts.max(axis=1)).ravel()[rows])
        episodes.append(rows // VISITS + (0 if each is visits[0] else len(means)))
    queried = features((means, (branches.observations, branches.actions)))
    known, missed, sources = map(np.concatenate, (inputs, errors, episodes))
    queries = np.arange(len(means))
    nearest = missed[_nearest(queried, known, queries[:, None] == sources)]
    halves = [_line(known[sources % 2 != half], missed[sources % 2 != half], queried) for half in (0, 1)]
    return [np.choose(queries % 2, halves), *(nearest[:, :count].mean(axis=1) for count in _NEIGHBOURS)]


def _steps_are_predictable(visits: Visits) -> bool:
    """Whether other episodes foretell each step's cost and change of observation: by a line, and its nearest errors."""
    rows = visits.distinct
    known = features(batches.take((visits.observations, visits.actions), rows))
    outcomes = visits.outcomes[rows]
    misses = outcomes - _line(known, outcomes, known)
    tried = np.arange(0, len(rows), len(rows) // _TRIED_STEPS + 1)
    nearest = _nearest(known[tried], known, rows[tried, None] // VISITS == rows // VISITS)
    left = np.mean((misses[tried] - misses[nearest[:, :2]].mean(axis=1)) ** 2, axis=0)
    return len(rows) > 10 * known.shape[1] and bool((left <= _UNPREDICTED * outcomes.var(axis=0) + 1e-20).all())


def _line(known: Array, targets: Array, queried: Array) -> Array:
    """The least-squares prediction of `targets`."""
    centre, scale = known.mean(axis=0), _scale(known)
    slopes = np.linalg.lstsq((known - centre) / scale, targets - targets.mean(axis=0), rcond=1e-3)[0]
    return np.asarray(targets.mean(axis=0) + (queried - centre) / scale @ slopes)


def _nearest(queried: Array, known: Array, barred: Array) -> Array:
    """For each queried row, the known ones from the most similar on."""
    scale = _scale(known)
    distances = np.where(barred, np.inf, spatial.distance.cdist(queried / scale, known / scale))
    return np.argsort(distances, axis=1)[:, : (~barred).sum(axis=1).min()]


def _scale(rows: Array) -> Array:
    """Each column's deviation. A constant column gets an infinite one, and so counts for nothing."""
    return np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), np.inf)


def _regress(misses: Array, guesses: Array, lengths: Array) -> tuple[float, bool]:
    """The variance of `misses` that a linear fit leaves, and whether an F-test finds that it takes some.

    A step of a short episode is likelier to be its query. Weighting by the `lengths` makes up for that.
    """
    weights = np.sqrt(lengths / lengths.mean())
    scaled = guesses / (np.abs(guesses).max(axis=0) + 1e-30)
    columns = np.column_stack([np.ones(len(misses)), scaled]) * weights[:, None]
    misses = misses * weights
    slopes, _, rank, _ = np.linalg.lstsq(columns, misses, rcond=1e-6)
    freedom = max(len(misses) - rank, 1e-9)
    left = np.sum((misses - columns @ slopes) ** 2)
    chance = special.betainc(freedom / 2, rank / 2, min(left / (misses @ misses), 1))
    return float(left / freedom), bool(chance < _SIGNIFICANCE)


def _finished(critic: Predictor, runs: Branches | Visits, needed: Array) -> Array:
    """The costs of `runs`, finished with the critic's mean after each final observation for which it is `needed`."""
    following = np.zeros(len(needed))
    cut = np.flatnonzero(needed)
    following[cut] = _moments(critic, *batches.take((runs.final_observations, runs.final_actions), cut))[0]
    return np.asarray(runs.costs + runs.discounts * following.reshape(len(runs.costs), -1))


def _moments(critic: Predictor, observations: Batch, actions: Batch) -> Array:
    """The mean and the spread of each query's law."""
    moments = np.zeros((2, batches.size(observations)))
    for rows, laws in in_chunks(critic, observations, actions):
        moments[:, rows] = laws.mean, laws.spread
    return moments
