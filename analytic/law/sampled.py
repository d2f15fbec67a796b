"""The law of the cost under any noise, from Theorem 1's draws, to a stated error.

A pilot run fixes the horizon and each state's knots. The main run only counts draws at the knots, so memory
does not grow with the number of draws. The error adds three parts: sampling, interpolation and truncation.

- Sampling: at 99% for each state, from the spread of 32 independent scrambles. The first 48 random numbers of a draw
  are scrambled Sobol points, and the late steps, which carry 8% of the cost, are drawn an eighth as often.
- Interpolation: by leaving out every other knot. With discrete noise it is the mass of the fullest cell.
- Truncation: the pilot run lengthens the horizon until the rest moves at most `tol / 16` of the mass.
"""

import warnings

import numpy as np

from distlqr.analytic.validation import EPS, Array

from .chain import Chain
from .distribution import AccuracyWarning, warn_if_missed
from .draws import Bank, NoiseStream, Simulator
from .progress import tell
from .tabulated import Table, TabulatedCost
from .tally import SCRAMBLES, Tally

DEFAULT_TOL = 1e-3
MIN_TOL = 2e-5
MAX_WORK = 2e11  # draws x horizon x dimension
_TRUNCATION = 1 / 16  # its share of the tolerance
_COUNTERS = 2**19  # states x knots, counted at once


def sampled_cost(chain: Chain, start: Array, tol: float | None, seed: int) -> TabulatedCost:
    tol = tol or DEFAULT_TOL
    if tol < MIN_TOL:
        raise ValueError(f"tol is {tol:.2g}, past the limit of {MIN_TOL:g} for noise that is not Gaussian")
    horizon = chain.steps_to(tol * _TRUNCATION) if chain.terms is None else chain.terms
    if _most_draws(chain, horizon) < 1 / tol**2:
        steps = max(horizon, len(chain.head))
        raise ValueError(
            f"tol {tol:.2g} needs about {1 / tol**2:.1g} draws of {steps:,} steps, past the limit of "
            f"{MAX_WORK:.0g} random numbers; raise tol, or lower gamma or the horizon"
        )
    mean, var = chain.mean_and_var(start)
    states = start.reshape(-1, start.shape[-1])
    block = max(1, int(_COUNTERS * tol / 1.2))
    exact = all(stage.moments.exact for stage in chain.stages)
    tables: list[Table] = []
    mismatches = []
    error = 0.0
    draws = 0
    for first in range(0, len(states), block):
        tallies, block_error, block_draws = _tabulate(chain, states[first : first + block], horizon, tol, seed)
        error = max(error, block_error)
        draws = max(draws, block_draws)
        tables += [tally.table() for tally in tallies]
        for row, tally in enumerate(tallies, first):
            if exact and (drawn := tally.inconsistent_mean(mean.flat[row], var.flat[row])) is not None:
                mismatches.append((drawn, mean.flat[row]))
    warn_if_missed(error, tol, "the limit on the number of draws was reached")
    method = f"{'up to ' if len(states) > 1 else ''}{draws:,} draws of Theorem 1"
    if not exact:
        method += ", noise moments estimated from draws"
    if mismatches:
        method += ", which disagree with the noise's stated moments"
        drawn_mean, stated_mean = mismatches[0]
        warnings.warn(
            f"the noise's draws disagree with its stated moments: the mean cost is {drawn_mean:.6g} by the draws and "
            f"{stated_mean:.6g} by the moments, so this law cannot be trusted; check its sample and moments",
            AccuracyWarning,
            4,
        )
    return TabulatedCost(tables, mean, var, error, method, exact and not mismatches)


def _most_draws(chain: Chain, horizon: int) -> float:
    return min(MAX_WORK / (max(horizon, len(chain.head), 1) * len(chain.body.A)), 2.0**33)


def _tabulate(chain: Chain, states: Array, horizon: int, tol: float, seed: int) -> tuple[list[Tally], float, int]:
    """Draw until every state's error is within `tol`, and return the tallies, their error and the number of draws.

    If the knots prove too coarse, as for a law with many small atoms, it starts again with four times as many.
    """
    truncation = 0.0 if chain.terms is not None else tol * _TRUNCATION
    chunk = 2 ** int(np.clip(np.log2(1 / (SCRAMBLES * tol**2)) + 0.5, 10, 16))
    for refinement in (1, 4, 16):
        cells = int(max(1 / tol, 256)) * refinement
        pilot, horizon = _pilot(chain, states, horizon, 2 ** int(np.log2(64 * cells)), tol, seed)
        simulator = Simulator(chain, horizon)
        streams = [NoiseStream(simulator.early, np.random.default_rng([seed, 1, i])) for i in range(SCRAMBLES)]
        tallies = [Tally(pilot.costs(x), cells) for x in states]
        rounds = 1
        draws = 0
        sampling, interpolation = np.full((2, len(states)), np.inf)  # each state's errors of these two kinds
        while len(unfinished := np.flatnonzero(sampling + interpolation + truncation > tol)):
            for scramble in list(range(SCRAMBLES)) * rounds:
                bank = simulator.bank(streams[scramble], chunk)
                draws += chunk
                tell("draws", draws, max(draws, int(1 / tol**2)))
                for i in unfinished:
                    tallies[i].add(scramble, bank.costs(states[i]))
            for i in unfinished:
                sampling[i] = tallies[i].sampling_error()
                interpolation[i] = tallies[i].interpolation_error()
            errors = sampling + interpolation + truncation
            coarse = (interpolation > np.maximum(tol / 2, sampling))[errors > tol].any()
            if coarse or draws >= _most_draws(chain, horizon):
                break
            # The next rounds add between a tenth and twice the draws so far, depending on how far off `tol` is.
            growth = np.clip((np.median(errors[unfinished]) / tol) ** 1.5, 1.1, 3) - 1
            rounds = int(np.ceil(growth * draws / (SCRAMBLES * chunk)))
        if not coarse:
            break
    return tallies, float(errors.max()), draws


def _pilot(chain: Chain, states: Array, horizon: int, size: int, tol: float, seed: int) -> tuple[Bank, int]:
    """A pilot run and its horizon, lengthened until what it leaves out moves little mass past any point.

    Discrete noise can pile mass into tiny intervals, so the test is on the draws and not on `gamma` alone.
    """
    batch_size = min(size, 2**12)
    window = max(1, int(size * tol))

    def run(steps: int) -> Bank:
        simulator = Simulator(chain, steps)
        return Bank.joined(
            [simulator.paths(np.random.default_rng([seed, 0, i]), batch_size) for i in range(size // batch_size)]
        )

    def converged(costs: Array, longer: Array) -> bool:
        moved = np.abs(longer - costs)
        costs.sort()
        width = (costs[window:] - costs[:-window]).min()  # the narrowest interval that holds the mass `tol`
        shift = np.minimum(moved, width / tol).mean() if width > 0 else moved.mean()
        return bool(shift <= max(_TRUNCATION * width, 4 * EPS * costs[len(costs) // 2]))

    bank = run(horizon)
    while chain.terms is None and horizon < 2 * chain.steps_to(EPS):
        extended = horizon + max(chain.steps_to(0.2), horizon // 4)
        reference = run(extended)
        if all(converged(bank.costs(x), reference.costs(x)) for x in states):
            break
        bank = reference
        horizon = extended
    return bank, horizon
