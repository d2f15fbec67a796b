"""Theorems 2 to 5 of the paper, and on an LQG loop Corollaries 2 to 4.

Every function takes one state or a batch. With `weighted=True`, the default, a stable loop whose norm is 1 or
more is moved to coordinates in which it contracts. `tol` is that of the law from which `f_max` is read.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distlqr.analytic import validation
from distlqr.analytic.law import Chain, cost_law
from distlqr.analytic.linalg import norm, radius
from distlqr.analytic.problem import MAX_TERMS, ClosedLoop
from distlqr.analytic.scores import maximum
from distlqr.analytic.validation import Array

from .coordinates import View, contracting

Constants = dict[str, Any]
_DENSE_LIMIT = 32  # dimension up to which the n^2 by n^2 matrix H is formed


@dataclass(frozen=True)
class Bound:
    """A theorem's bound.

    Attributes
    ----------
    value
        One figure for each state; inf if any assumption fails.
    constants
        By the paper's names.
    violated
        The assumptions that fail here, in words.
    weighted_norm
        Whether the constants are those of other coordinates, in which the loop contracts.
    """

    value: Any
    constants: Constants = field(default_factory=dict)
    violated: tuple[str, ...] = ()
    weighted_norm: bool = False


def variance_bound(loop: ClosedLoop, x: ArrayLike, *, weighted: bool = True) -> Bound:
    """Theorem 2: a bound on `E G(x)^2`, and so on the variance."""
    failed = _mean_violations(loop)
    if np.isinf(loop.noise.moments().norm_fourth()):
        failed.append("the noise has no finite fourth moment")

    def formula(view: View) -> tuple[Array, Constants]:
        gamma = loop.gamma
        rho = view.rho
        sigma4 = view.noise.norm_fourth() ** 0.25
        parts = (
            view.x_norm**4
            + (sigma4**2 * gamma / (1 - gamma)) ** 2
            + (2 * view.x_norm * sigma4 * gamma * rho / (1 - gamma * rho)) ** 2
            + 4 * sigma4**4 * rho**2 * gamma**4 / ((1 - rho**2) * (1 - gamma**2))
        )
        return 4 * norm(view.P) ** 2 * parts, {"rho_K": rho, "sigma_4": sigma4, "norm_P": norm(view.P)}

    return _tightest([loop], x, formula, failed, weighted)


def sensitivity_bound(
    loop: ClosedLoop, perturbed_loop: ClosedLoop, x: ArrayLike, *, weighted: bool = True, tol: float | None = None
) -> Bound:
    """Theorem 3: `sup |F - F~| <= c1 |dA_K| + c2 |dA_K|^2`, for two loops that differ only in their dynamics."""
    _check_endless(loop, perturbed_loop)
    if perturbed_loop.dim != loop.dim:
        raise ValueError(f"perturbed_loop must have dimension {loop.dim}, found {perturbed_loop.dim}")
    failed = _density_violations(loop)
    if loop.gamma != perturbed_loop.gamma or norm(loop.Q - perturbed_loop.Q) > 1e-12 * norm(loop.Q):
        failed.append("the loops differ in gamma or in the stage cost Q_K, and not only in their dynamics")
    if loop.noise.as_table() != perturbed_loop.noise.as_table():
        failed.append("the loops differ in their noise, and not only in their dynamics")

    def formula(view: View, other: View) -> tuple[Array, Constants] | str:
        gamma = loop.gamma
        rho = max(view.rho, other.rho)
        sigma = view.sigma
        change = other.A - view.A
        A_F = np.linalg.norm(view.A)  # Frobenius norms, where `norm` is the spectral one
        change_F = np.linalg.norm(change)
        l = _separation(view.A, gamma)
        epsilon = gamma * A_F * change_F + gamma / 2 * change_F**2
        if l <= 2 * epsilon:
            return f"the perturbation is too large: l = {l:.3g} must exceed 2 epsilon = {2 * epsilon:.3g}"
        U = 1.0 if rho <= 1 / np.e else 1 / (np.e * rho * -np.log(rho))
        c3 = (
            view.x_norm**2
            + sigma**2 * gamma / (1 - gamma)
            + 2 * sigma * view.x_norm * gamma * rho / (1 - gamma * rho)
            + 2 * sigma**2 / ((1 - gamma) * (1 - rho))
        )
        c4 = 2 * sigma * norm(view.P) * gamma / (1 - gamma) * (view.x_norm * U + sigma * gamma / (1 - rho) ** 2)
        shared = c3 * gamma * np.linalg.norm(view.P) / (l - 2 * epsilon)
        c1 = 2 * shared * np.sqrt(loop.dim) * A_F + c4
        c2 = shared * loop.dim
        delta = norm(change)
        constants = {"c1": c1, "c2": c2, "c3": c3, "c4": c4, "l": l, "epsilon": epsilon, "U": U}
        return c1 * delta + c2 * delta**2, {**constants, "rho_K": rho, "sigma": sigma, "norm_delta_A_K": delta}

    bound = _tightest([loop, perturbed_loop], x, formula, failed, weighted)
    return _times_density(bound, lambda: peak_density(*perturbed_loop.chain(x, None, None), tol), ["c1", "c2"])


def truncation_bound(
    loop: ClosedLoop, x: ArrayLike, terms: int, *, weighted: bool = True, tol: float | None = None
) -> Bound:
    """Theorem 4: `sup |F - F_N| <= c0 gamma^N`, where `N = terms` counts noise vectors."""
    terms = validation.count("terms", terms, most=MAX_TERMS)
    failed = _density_violations(loop)
    if terms == 0:
        failed.append("the proof needs at least one term")

    def formula(view: View) -> tuple[Array, Constants]:
        gamma = loop.gamma
        rho = view.rho
        sigma = view.sigma
        c0 = sigma / (1 - gamma) + 2 * view.x_norm / (1 - gamma * rho) + 2 * sigma * rho / ((1 - gamma) * (1 - rho))
        c0 = norm(view.P) * sigma * gamma * c0
        return c0 * gamma**terms, {"c0": c0, "rho_K": rho, "sigma": sigma, "norm_P": norm(view.P)}

    bound = _tightest([loop], x, formula, failed, weighted)
    return _times_density(bound, lambda: peak_density(*loop.chain(x, None, terms), tol), ["c0"])


def sampling_bound(
    loop: ClosedLoop,
    x: ArrayLike,
    horizon: int,
    trajectories: int,
    delta: float,
    *,
    one_sided: bool = False,
    weighted: bool = True,
    tol: float | None = None,
) -> Bound:
    """Theorem 5: with probability `1 - delta`, Algorithm 1's CDF is this close to the true one.

    The bound is `sqrt(ln(2/delta) / 2M) + f_max |Q_K| gamma^(T+1) (c1 rho^(2T+2) + c2 rho^(T+1) + c3)`; its two
    parts are the constants `sampling` and `truncation`. `one_sided=True` gives the printed `ln(1/delta)`, whose
    band fails about twice as often as stated.
    """
    horizon = validation.count("horizon", horizon, most=MAX_TERMS)
    sampling = np.sqrt(dkw_log(delta, one_sided) / (2 * validation.count("trajectories", trajectories, 1)))

    def formula(view: View) -> tuple[Array, Constants]:
        gamma = loop.gamma
        rho = view.rho
        sigma = view.sigma
        steps = horizon + 1
        c1 = view.x_norm**2 / (1 - gamma * rho**2)
        c2 = 2 * view.x_norm * sigma / ((1 - rho) * (1 - gamma * rho))
        c3 = sigma**2 / ((1 - gamma) * (1 - rho**2))
        truncation = norm(view.Q) * gamma**steps * (c1 * rho ** (2 * steps) + c2 * rho**steps + c3)
        return truncation, {"c1": c1, "c2": c2, "c3": c3, "rho_K": rho, "sigma": sigma, "truncation": truncation}

    def density() -> Array:
        chain, start = loop.chain(x, None, horizon)
        return peak_density(replace(chain, terminal=loop.Q), start, tol)

    bound = _tightest([loop], x, formula, _mean_violations(loop) + _density_violations(loop), weighted)
    bound = _times_density(bound, density, ["truncation"])
    return replace(bound, value=bound.value + sampling, constants={**bound.constants, "sampling": sampling})


def dkw_log(delta: float, one_sided: bool) -> float:
    """The logarithm in the Dvoretzky-Kiefer-Wolfowitz inequality."""
    return float(np.log((1 if one_sided else 2) / validation.fraction("delta", delta)))


def _tightest(
    loops: Sequence[ClosedLoop],
    x: ArrayLike,
    formula: Callable[..., tuple[Array, Constants] | str],
    failed: list[str],
    weighted: bool,
) -> Bound:
    """Apply `formula` in the loops' own coordinates if they contract there, and otherwise in the best others.

    `failed` lists the assumptions already known to fail. `formula` returns a string if one of its own does.
    """
    _check_endless(*loops)
    states = loops[0].states(x)
    size = max(norm(loop.A) for loop in loops)
    if not all(loop.is_linear for loop in loops):
        failed = [*failed, "the theorems are for u = K x, with no offset and no action noise"]
    moved = weighted and size >= 1
    transforms = [T for loop in loops for T in contracting(loop)] if moved else [np.eye(loops[0].dim)]
    views = [[View(loop, states, T) for loop in loops] for T in transforms]
    views = [group for group in views if max(view.rho for view in group) < 1]
    if not views:
        failed = [*failed, _no_contraction(loops, size, weighted)]
    results = [] if failed else [formula(*group) for group in views]
    found = [result for result in results if not isinstance(result, str)]
    if not found:
        violated = tuple(failed or [str(results[0])])
        return Bound(np.full(states.shape[:-1], np.inf)[()], {"rho_K": size}, violated, moved and bool(views))
    value, constants = min(found, key=lambda result: float(np.mean(result[0])))
    return Bound(value, constants, (), moved)


def _check_endless(*loops: ClosedLoop) -> None:
    for loop in loops:
        loop.problem.check_endless("each of the paper's bounds")


def _no_contraction(loops: Sequence[ClosedLoop], size: float, weighted: bool) -> str:
    text = f"norm(A_K) = {size:.3g} is not below 1"
    spectral = max(radius(loop.A) for loop in loops)
    if not weighted:
        return text
    cause = f"the loop is not stable (radius {spectral:.3g})" if spectral >= 1 else "none common to the loops was found"
    return f"{text}, and no weighted norm helps: {cause}"


def peak_density(chain: Chain, start: Array, tol: float | None) -> Array:
    """`f_max`, the peak of each state's density: exact for Gaussian noise, and otherwise estimated from draws.

    With fewer than two directions of noise the cost is constant or the square of one variable, whose density
    has a pole, and the result is inf.
    """
    if chain.least.directions < 2:
        return np.full(start.shape[:-1], np.inf)
    law = cost_law(chain, start, tol, seed=0)
    p = np.concatenate([np.geomspace(1e-9, 1e-2, 8), np.linspace(0.02, 0.98, 25 if law.error < 1e-6 else 241)])
    return np.asarray(maximum(law.pdf, law.ppf(p.reshape(-1, *[1] * len(law.shape)))))


def _times_density(bound: Bound, density: Callable[[], Array], names: Sequence[str]) -> Bound:
    """Multiply the bound and the named constants by `f_max`, which is computed only if the assumptions hold."""
    if bound.violated:
        return bound
    f_max = density()[()]
    if np.isinf(f_max).any():
        violated = ("f_max is infinite: with fewer than two noise directions the cost has no bounded density",)
        return replace(bound, value=bound.value * 0 + np.inf, violated=violated)
    scaled = {name: bound.constants[name] * f_max for name in names}
    return replace(bound, value=bound.value * f_max, constants={**bound.constants, **scaled, "f_max": f_max})


def _mean_violations(loop: ClosedLoop) -> list[str]:
    return [] if loop.noise.moments().centred() else ["the noise's mean is not zero"]


def _density_violations(loop: ClosedLoop) -> list[str]:
    failed = []
    if not loop.noise.bounded_density:
        rank = np.linalg.matrix_rank(loop.noise.moments().cov)
        cause = f"its rank is {rank} of {loop.dim}" if rank < loop.dim else "it is discrete, or does not declare one"
        failed.append(f"the noise has no bounded density: {cause}")
    if np.isinf(loop.noise.moments().norm_squared()):
        failed.append("the noise has no finite second moment")
    return failed


def _separation(A: Array, gamma: float) -> float:
    """`l`, the least singular value of `H = I - gamma A' (x) A'`. Large loops get its lower bound."""
    if len(A) > _DENSE_LIMIT:
        return 1 - gamma * norm(A) ** 2
    return float(np.linalg.svd(np.eye(A.size) - gamma * np.kron(A.T, A.T), compute_uv=False)[-1])
