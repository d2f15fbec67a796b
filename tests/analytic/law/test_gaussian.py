import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.linalg import block_diag, solve_discrete_lyapunov

from distlqr.analytic import AccuracyWarning, Gaussian, Problem, preset, score


def chi_squares(weights, noncentrality=0.0):
    n = len(weights)
    noise = Gaussian(np.eye(n), np.sqrt(noncentrality))
    return Problem(np.zeros((n, n)), 1, np.diag(weights) / 0.5, 1, 0.5, noise).closed_loop(0).cost(np.zeros(n), terms=1)


def free(A, Q=1, gamma=0.8, cov=1):
    return Problem(A, 1, Q, 1, gamma, Gaussian(cov)).closed_loop(0)


def dense(loop, x, terms):
    """The cost as `least + sum (a_j xi_j + b_j)^2`, from the SVD of the stacked trajectory."""

    def root(M):
        values, vectors = np.linalg.eigh(M)
        return vectors * np.sqrt(np.where(values > 1e-14 * values.max(), values, 0))

    n, F = loop.dim, root(loop.noise.cov)
    states = [np.hstack([np.zeros((n, n * terms)), np.reshape(x, (n, 1))])]
    for t in range(terms):
        states.append(loop.A @ states[-1])
        states[-1][:, n * t : n * (t + 1)] = F
    weights = [loop.gamma ** (t / 2) * root(loop.Q if t < terms else loop.P).T for t in range(terms + 1)]
    stacked = block_diag(*weights) @ np.vstack(states)
    U, a, _ = np.linalg.svd(stacked[:, :-1], full_matrices=False)
    b = U.T @ stacked[:, -1]
    return np.sum((stacked[:, -1] - U @ b) ** 2), a, b


def dense_cdf(form, z):
    """Imhof's integral, turned onto a ray from the origin so that it converges with few terms too."""
    least, a, b = form
    angle, step = 0.4 * np.pi, 0.04
    s = np.exp(np.arange(-40, 25, step) + 1j * angle) / np.sqrt(np.sum(a**4 + a**2 * b**2))

    def cumulant(point):
        w = 1 - 2 * point * a**2
        log = np.log(w.real**2 + w.imag**2).sum() / 2 + 1j * np.angle(w).sum()  # the complex logarithm is slow
        return (point * np.sum(b**2 / w) if b.any() else 0) - log / 2

    K = [cumulant(point) for point in s]
    return 1 - (angle + step * np.exp(K - s * (np.reshape(z, (-1, 1)) - least)).imag.sum(axis=1)) / np.pi


def test_reference_costs(reference):
    for row in reference("gaussian_costs.json"):
        output = {"C": row["C"], "measurement_noise": Gaussian(row["measurement_cov"])} if "C" in row else {}
        noise = Gaussian(row["noise_cov"], row.get("noise_mean"))
        loop = Problem(*(row[key] for key in "ABQR"), row["gamma"], noise, **output).closed_loop(row["K"], row.get("L"))
        law = loop.cost(row["x"], row.get("u"), terms=row.get("terms"))
        assert_allclose(law.cdf(row["z"]), row["cdf"], rtol=0, atol=1e-9, err_msg=row["name"])
        assert_allclose([law.mean(), law.var(), law.cvar(0.95)], [row["mean"], row["var"], row["cvar95"]], rtol=1e-8)


def test_davies(reference):
    for case in reference("davies.json")["cases"]:
        df = case["df"]
        law = chi_squares(np.repeat(case["weights"], df), np.repeat(np.divide(case["noncentrality"], df), df))
        assert law.cdf(case["z"]) == pytest.approx(case["cdf"], abs=1e-4)


def test_inputs_that_broke_other_tools():
    assert chi_squares([0.5]).sf(17.29879) == pytest.approx(stats.chi2(1).sf(2 * 17.29879), rel=1e-9)
    assert chi_squares([0.5]).sf(0) == 1
    assert chi_squares([2, 3]).cdf(1.25) == pytest.approx(0.22468, abs=5e-6)


@pytest.mark.parametrize(("df", "noncentrality"), [(1, 0), (2, 0), (7, 0), (40, 0), (1, 3), (3, 200)])
@pytest.mark.parametrize("scale", [1e-10, 1, 1e10])
def test_chi_square_closed_form(df, noncentrality, scale):
    law = chi_squares([scale] * df, noncentrality / df)
    peer = stats.ncx2(df, noncentrality, scale=scale) if noncentrality else stats.chi2(df, scale=scale)
    small = np.geomspace(1e-100, 0.5, 40)
    z = peer.isf(small)
    assert_allclose(law.sf(z), peer.sf(z), rtol=1e-8)
    assert_allclose(law.logsf(z), peer.logsf(z), rtol=1e-8)
    assert_allclose(law.pdf(z), peer.pdf(z), rtol=1e-8)
    assert_allclose(law.isf(small), z, rtol=1e-8)
    p = np.geomspace(1e-6, 0.9, 20)
    assert_allclose(law.cdf(peer.ppf(p)), p, rtol=0, atol=1e-9)
    assert_allclose(peer.cdf(law.ppf(p)), p, rtol=0, atol=1e-9)
    tail = integrate.quad(lambda t: peer.sf(t * scale), peer.ppf(0.9) / scale, np.inf)[0] * scale
    assert law.cvar(0.9) == pytest.approx(peer.ppf(0.9) + tail / 0.1, rel=1e-7)


def test_endless_tail_against_its_residue_series():
    """With A = 0 in two dimensions the cost is a sum of exponentials, whose tail is a sum over poles."""
    law = free(np.zeros((2, 2)), gamma=0.7).cost([0, 0])
    with mpmath.workdps(60):
        means = [2 * mpmath.mpf(0.7) ** k for k in range(1, 130)]
        residues = [mpmath.fprod(a / (a - b) for b in means if b != a) for a in means[:40]]
        for z in (1.0, 5.0, 40.0, 330.0, 5000.0):
            exact = mpmath.log(sum(r * mpmath.exp(-z / a) for r, a in zip(residues, means, strict=False)))
            assert law.logsf(z) == pytest.approx(float(exact), abs=1e-9)


HARD = {
    "tiny gamma": (free([[0.5, 1], [0, 0.9]], gamma=0.01), [1, -1], 12),
    "nilpotent": (free(np.eye(4, k=1), np.diag([1, 0, 0, 0]), 0.5, np.diag([0, 0, 0, 1])), [1, 2, 3, 4], 60),
    "non-normal": (free([[0.5, 1e4], [0, 0.5]], gamma=0.5), [1, 1], 60),
    "unstable": (free([[1.2, 0.1], [0, 0.3]], gamma=0.4), [1, 1], 70),
    "singular": (free([[0.5, 0.3], [-0.4, 0.6]], [[1, 1], [1, 1]], 0.6, [[1, -1], [-1, 1]]), [3, 1], 75),
    "mixed units": (free([[0.5, 1e-6], [1e5, 0.4]], np.diag([1e6, 1e-6]), 0.5, np.diag([1e-6, 1e6])), [1e-3, 1e3], 60),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_plants_against_the_dense_method(name):
    loop, x, terms = HARD[name]
    law = loop.cost(x)
    p = np.array([0.001, 0.2, 0.7, 0.999])
    form = dense(loop, x, terms)
    assert_allclose(dense_cdf(form, law.ppf(p)), p, rtol=0, atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_random_plants(seed):
    rng = np.random.default_rng(seed)
    n, terms = rng.integers(1, 6), int(rng.integers(1, 12))
    Q, F = rng.normal(size=(2, n, rng.integers(1, n + 1)))
    problem = Problem(rng.normal(size=(n, n)), 1, Q @ Q.T, 1, rng.uniform(0.05, 0.95), Gaussian(F @ F.T))
    loop, x = problem.closed_loop(problem.optimal_gain()), rng.normal(size=n) * 3
    assert_allclose(loop.P, solve_discrete_lyapunov(loop.gamma**0.5 * loop.A.T, loop.Q), atol=1e-9)
    law, form = loop.cost(x, terms=terms), dense(loop, x, terms)
    assert_allclose(dense_cdf(form, law.ppf([0.1, 0.9])), [0.1, 0.9], rtol=0, atol=1e-9)
    cdf = law.cdf(np.linspace(-1, law.isf(1e-20), 2000))
    assert (cdf[0], cdf[-1]) == (0, 1)
    assert (np.diff(cdf) >= 0).all()


def test_a_state_a_million_deviations_out():
    loop = free(0.5, gamma=0.5)
    law = loop.cost(1e6, terms=1)  # x^2 + gamma P (x / 2 + w)^2
    w = np.array([-6, -1, 0, 0.5, 3, 21])
    z = 1e12 + 0.5 * (8 / 7) * (5e5 + w) ** 2
    assert_allclose(law.cdf(z), stats.norm.cdf(w), rtol=0, atol=1e-9)
    assert_allclose(law.sf(z), stats.norm.sf(w), rtol=1e-6)
    problem = preset("data-center")
    assert problem.closed_loop(problem.optimal_gain()).cost([1e6] * 3).error <= 1e-9


def test_a_long_horizon_against_its_eigenvalues():
    law = free(0, gamma=0.999).cost(0)
    form = (0, 0.999 ** (np.arange(1, 40_000) / 2), np.zeros(1))
    assert_allclose(dense_cdf(form, [900, 1000, 1100]), law.cdf([900, 1000, 1100]), rtol=0, atol=1e-9)


def test_nothing_lies_below_the_least_cost():
    law = free(0.5 * np.eye(2)).cost([3, 4], terms=1)
    assert law.support() == (pytest.approx(25), np.inf)
    assert list(law.cdf([-np.inf, 0, 24.999999, 25])) == [0, 0, 0, 0]
    assert law.cdf(25.000001) > 0
    assert (law.sf(1e300), law.cdf(1e300), law.pdf(1e300)) == (0, 1, 0)
    assert law.logsf(1e30) == pytest.approx(-1e30 / 2, rel=1e-6)


@pytest.mark.parametrize(("cov", "terms"), [(0, None), (1, 0), (np.diag([0, 1]), None)])
def test_point_masses(cov, terms):
    law = free(0.5 * np.eye(2), np.diag([1, 0]), cov=cov).cost([2, 1], terms=terms)
    assert_allclose([law.mean(), law.ppf(0.3), law.cvar(0.9), law.rvs()], 5)
    assert (law.var(), law.cdf(5), law.cdf(5 - 1e-9), law.sf(5)) == (0, 1, 0, 0)


def test_a_missed_tolerance_is_announced():
    with pytest.warns(AccuracyWarning, match="not met"):
        assert free(0.5).cost(1e12).error > 1e-9
    with pytest.warns(AccuracyWarning):
        free(0.5).cost(1, tol=1e-16)


def test_batches_broadcast_as_in_scipy(rng):
    loop, x = free([[0.5, 0.2], [0, 0.7]]), rng.normal(size=(5, 2)) * [[0], [1], [3], [30], [1000]]
    law, z = loop.cost(x), np.array([5.0, 20, 90])
    assert_allclose(law.cdf(z[:, None]), np.transpose([loop.cost(row).cdf(z) for row in x]), atol=1e-12)
    assert_allclose(law.cvar(0.9), [law[i].cvar(0.9) for i in range(5)])
    assert_allclose(law.cvar(0), law.mean())
    assert law.rvs((7, 5), 0).shape == (7, 5)
    assert stats.kstest(law[1].rvs(2000, 0), law[1].cdf).pvalue > 1e-3
    assert np.isnan(law[0].ppf([-0.1, np.nan])).all()
    with pytest.raises(ValueError, match="broadcast"):
        law.cdf(z)


def test_limits_are_refused_at_once():
    for refused in (
        lambda: free(np.eye(513) / 2),
        lambda: free(0.5, gamma=0.99999).cost(1),
        lambda: free(0.5).cost(1, terms=10**7),
    ):
        with pytest.raises(ValueError, match="past the limit"):
            refused()


@pytest.mark.parametrize(("size", "rank"), [(50, 2), (50, 50)])
def test_a_large_plant_s_blocked_sweep_agrees_with_the_plain_one(size, rank, rng, monkeypatch):
    G, x = rng.normal(size=(size, rank)) * 0.7 ** np.arange(rank) + 0.1 * np.eye(size, rank), rng.normal(size=(2, size))
    loop = Problem(rng.normal(size=(size, size)) / size**0.5, 1, 1, 1, 0.3, Gaussian(G @ G.T, 0.1)).closed_loop(0)
    monkeypatch.setattr("distlqr.analytic.law.gaussian.riccati_step._DIRECTIONS_AT_ONCE", 16)
    blocked = loop.cost(x, np.ones(size))
    z = blocked.ppf([[0.01], [0.9]])
    for module in ("riccati_step", "cost"):
        monkeypatch.setattr(f"distlqr.analytic.law.gaussian.{module}.LARGE", 1000)
    assert_allclose(loop.cost(x, np.ones(size)).cdf(z), [[0.01] * 2, [0.9] * 2], rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "gamma", "u"),
    [("scalar", 0.1, None), ("scalar", 0.6, [2]), ("boeing-747", 0.9, [1, -1]), ("data-center-lqg", 0.98, None)],
)
def test_the_ray_agrees_with_saddle_point_contours(name, gamma, u, monkeypatch):
    problem = preset(name, gamma)
    loop = problem.closed_loop(problem.optimal_gain(), offset=0.2)
    x, p = np.outer([0, 1, 300], np.ones(loop.dim)), np.array([[1e-8], [1e-3], [0.3], [0.6], [0.999], [1 - 1e-8]])
    contours = loop.cost(x, u)
    monkeypatch.setattr("distlqr.analytic.law.gaussian.cost._VERY_LARGE", 0)
    ray, z = loop.cost(x, u), contours.ppf(p)
    assert "ray" in ray.method
    assert_allclose(ray.cdf(z), contours.cdf(z), rtol=0, atol=ray.error + contours.error)
    assert_allclose(ray.pdf(z[1:-1]), contours.pdf(z[1:-1]), rtol=1e-6)
    assert_allclose(ray.cvar([[0.1], [0.95]]), contours.cvar([[0.1], [0.95]]), rtol=1e-9)
    assert_allclose(ray.ppf(p[1:-1]), z[1:-1], rtol=1e-8)
    assert_allclose(score(z.T, None, ray).cramer, score(z.T, None, contours).cramer, rtol=1e-6)
    with pytest.warns(AccuracyWarning, match="beyond what is resolved"):
        ray.isf(1e-20)


def test_a_plant_past_128_states_against_a_plain_simulation(rng):
    A, x = rng.normal(size=(130, 130)) / 16, np.ones((4000, 130))
    law, costs = free(A, gamma=0.3).cost(x[0]), 0
    for t in range(12):
        costs, x = costs + 0.3**t * (x**2).sum(axis=1), x @ A.T + rng.normal(size=x.shape)
    assert "ray" in law.method
    assert stats.kstest(costs, law.cdf).statistic < 1.95 / np.sqrt(len(costs))
