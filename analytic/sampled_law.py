"""The law of the cost under any noise, from Theorem 1's draws, to a stated error.

A pilot run fixes the horizon and each state's knots. The main run only counts draws at the knots, so memory
does not grow with the number of draws. The error adds three parts: sampling, interpolation and truncation.
"""

import numpy as np

from .chain import Chain
from .draws import Bank, NoiseStream, Simulator
from .law import warn_if_missed
from .tabulated_law import Table, TabulatedCost, dkw
from .validation import EPS, Array

DEFAULT_TOL = 1e-3
MIN_TOL = 2e-5
MAX_WORK = 2e11  # draws x horizon x dimension
_SCRAMBLES = 16
_TRUNCATION = 1 / 16  # its share of the tolerance
_COUNTERS = 2**19  # states x knots, counted at once


def sampled_cost(chain: Chain, start: Array, tol: float | None, seed: int) -> TabulatedCost:
    tol = tol or DEFAULT_TOL
    if tol < MIN_TOL:
        raise ValueError(f"tol is {tol:.2g}, past the limit of {MIN_TOL:g} for noise that is not Gaussian")
    horizon = chain.steps_to(tol * _TRUNCATION) if chain.terms is None else chain.terms
    if _most_draws(chain, horizon) < 1 / tol**2:
        raise ValueError(
            f"tol {tol:.2g} needs about {1 / tol**2:.1g} draws of {horizon:,} steps, past the limit of "
            f"{MAX_WORK:.0g} random numbers; raise tol or lower gamma"
        )
    mean, var = chain.mean_and_var(start)
    states = start.reshape(-1, start.shape[-1])
    block = max(1, int(_COUNTERS * tol / 1.2))
    parts = [_tabulate(chain, states[i : i + block], horizon, tol, seed) for i in range(0, len(states), block)]
    error, draws = max(part[1] for part in parts), max(part[2] for part in parts)
    warn_if_missed(error, tol, "the limit on the number of draws was reached")
    exact = all(stage.moments.exact for stage in chain.stages)
    method = f"{draws:,} draws of Theorem 1" + ("" if exact else ", noise moments estimated from draws")
    return TabulatedCost([table for part in parts for table in part[0]], mean, var, error, method)


def _most_draws(chain: Chain, horizon: int) -> float:
    return min(MAX_WORK / (max(horizon, 1) * len(chain.body.A)), 2.0**33)


def _tabulate(chain: Chain, states: Array, horizon: int, tol: float, seed: int) -> tuple[list[Table], float, int]:
    """The states' tables, their error and the number of draws."""
    truncation = 0.0 if chain.terms is not None else tol * _TRUNCATION
    chunk = 2 ** int(np.clip(np.log2(1 / (16 * tol**2)), 10, 16))
    for cells in (int(max(1 / tol, 256)) * finer for finer in (1, 4, 16)):
        simulator, pilot, horizon = _pilot(chain, states, horizon, 2 ** int(np.log2(64 * cells)), tol, seed)
        streams = [NoiseStream(simulator.stages, np.random.default_rng([seed, 1, i])) for i in range(_SCRAMBLES)]
        tally, rounds = _Tally(states, pilot, cells), 1
        while True:
            for _ in range(rounds):
                for i, stream in enumerate(streams):
                    tally.add(i, simulator.bank(stream, chunk))
            sampling = tally.spread() if streams[0].quasi else dkw(tally.draws, 0.01)
            interpolation = tally.roughness()
            error = sampling + interpolation + truncation
            if error <= tol or tally.draws >= _most_draws(chain, horizon):
                return tally.tables(), error, tally.draws
            if interpolation > max(tol / 2, sampling):  # many small atoms: start again with more knots
                break
            growth = np.clip((error / tol) ** 1.5, 1.2, 3) - 1
            rounds = int(np.ceil(growth * tally.draws / (_SCRAMBLES * chunk)))
    return tally.tables(), error, tally.draws


def _pilot(chain: Chain, states: Array, horizon: int, size: int, tol: float, seed: int) -> tuple[Simulator, Bank, int]:
    """Lengthen the horizon until what it leaves out moves little mass past any point.

    Discrete noise can pile mass into tiny intervals, so the test is on the draws and not on `gamma` alone.
    """

    def run(steps: int) -> tuple[Simulator, Bank]:
        simulator = Simulator(chain, steps)
        # Each piece restarts its stream, so that a longer run extends the same paths.
        piece = min(size, 2**11)
        rngs = (np.random.default_rng([seed, 0, i]) for i in range(size // piece))
        banks = [simulator.bank(NoiseStream(simulator.stages, rng, quasi=False), piece) for rng in rngs]
        return simulator, Bank.joined(banks)

    simulator, bank = run(horizon)
    window = max(1, int(size * tol))
    while chain.terms is None and horizon < 2 * chain.steps_to(EPS):
        extended = horizon + chain.steps_to(0.2)
        longer, reference = run(extended)

        def settled(x: Array, bank: Bank = bank, reference: Bank = reference) -> bool:
            costs = bank.costs(x)
            moved = np.abs(reference.costs(x) - costs)
            costs.sort()
            width = (costs[window:] - costs[:-window]).min()  # the narrowest interval that holds the mass `tol`
            shift = np.minimum(moved, width / tol).mean() if width > 0 else moved.max()
            return bool(shift <= max(_TRUNCATION * width, 4 * EPS * costs[len(costs) // 2]))

        if all(settled(x) for x in states):
            break
        simulator, bank, horizon = longer, reference, extended
    return simulator, bank, horizon


class _Tally:
    """Counts of draws at or below each knot, for each state and scramble."""

    def __init__(self, states: Array, pilot: Bank, cells: int) -> None:
        size = len(pilot.s)
        tail = np.geomspace(1, min(8 * size / cells, size / 2), 40).astype(int) - 1
        ranks = np.unique(np.concatenate([tail, np.linspace(0, size - 1, cells + 1).astype(int), size - 1 - tail]))
        self.states, self.draws = states, 0
        self.knots = []
        for x in states:
            costs = np.sort(pilot.costs(x))
            knots = costs[ranks]
            # An atom gets a second knot just below it, so that its jump is not spread over a cell.
            slack = 16 * EPS * np.abs(knots)
            atom = np.searchsorted(costs, knots + slack, "right") - np.searchsorted(costs, knots - slack) > 1
            self.knots.append(np.unique(np.concatenate([knots + slack * atom, (knots - slack)[atom] - 1e-300])))
        self.counts = [np.zeros((_SCRAMBLES, len(knots)), np.int32) for knots in self.knots]
        self.least, self.excess = np.full(len(states), np.inf), np.zeros(len(states))

    def add(self, scramble: int, bank: Bank) -> None:
        self.draws += len(bank.s)
        for i, (x, knots, counts) in enumerate(zip(self.states, self.knots, self.counts, strict=True)):
            costs = bank.costs(x)
            costs.sort()
            ranks = costs.searchsorted(knots, "right")
            counts[scramble] += ranks
            self.least[i] = min(self.least[i], costs[0])
            self.excess[i] += (costs[ranks[-1] :] - knots[-1]).sum()

    def spread(self) -> float:
        """The sampling error at 99%, from how far each scramble's CDF strays from the pooled one.

        The 99% point of such a largest gap is its mean plus 2.9 deviations, for a continuous law and for a
        single atom alike. Four deviations allow for estimating both from sixteen scrambles.
        """
        gaps = np.array([np.abs(counts - counts.mean(axis=0)).max(axis=1) for counts in self.counts])
        worst = (gaps.mean(axis=1) + 4 * gaps.std(axis=1, ddof=1)).max()
        return float(max(worst * _SCRAMBLES / np.sqrt(_SCRAMBLES - 1), 5) / self.draws)

    def roughness(self) -> float:
        """The interpolation error, from how well every other knot is predicted by its neighbours."""
        worst = 0.0
        for knots, counts in zip(self.knots, self.counts, strict=True):
            total = counts.sum(axis=0)
            # The top of an atom's jump is exact by construction; take the jumps out before comparing.
            jumps = np.diff(knots, prepend=-np.inf) <= 64 * EPS * np.abs(knots) + 2e-300
            smooth = (total - np.cumsum(np.diff(total, prepend=0) * jumps))[~jumps]
            z = knots[~jumps]
            worst = max(worst, np.abs(np.interp(z, z[::2], smooth[::2]) - smooth).max())
        return worst / self.draws

    def tables(self) -> list[Table]:
        tables = []
        for knots, counts, least, excess in zip(self.knots, self.counts, self.least, self.excess, strict=True):
            total = counts.sum(axis=0)
            # The last cell is as long as it must be to keep the mean of the draws above the last knot.
            top = knots[-1] + 2 * excess / max(self.draws - total[-1], 1)
            z = np.maximum(np.concatenate([[min(least, knots[0])], knots, [top]]), 0)
            tables.append(Table(z, np.concatenate([[0], total / self.draws, [1]])))
        return tables
