import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from distlqr.agents.losses import cvar, project, quantile_loss

T = torch.tensor


def test_quantile_loss_by_hand():
    # Gaps -1 and 2 at level 1/4 cost 3/4 and 1/2; with kappa = 2 their Huber sizes are 1/4 and 1.
    assert quantile_loss(T([[1.0]]), T([0.25]), T([[3.0, 0.0]])) == pytest.approx(0.625)
    assert quantile_loss(T([[1.0]]), T([0.25]), T([[3.0, 0.0]]), kappa=2) == pytest.approx((3 / 16 + 1 / 4) / 2)


@pytest.mark.parametrize("kappa", [0, 0.01, 1])
def test_the_sorted_loss_equals_the_pairwise_one(rng, kappa):
    quantiles, levels, targets = (
        T(rng.normal(size=(4, 6)), requires_grad=True),
        T(rng.random(6)),
        T(rng.normal(size=(4, 9))),
    )
    gaps = targets[:, None] - quantiles[..., None]
    sizes = torch.nn.functional.smooth_l1_loss(gaps, 0 * gaps.detach(), reduction="none", beta=kappa)
    pairwise = (torch.where(gaps > 0, levels[:, None], 1 - levels[:, None]) * sizes).mean()
    fast = quantile_loss(quantiles, levels, targets, kappa)
    assert fast.item() == pytest.approx(pairwise.item())
    assert_allclose(*(torch.autograd.grad(loss, quantiles)[0] for loss in (fast, pairwise)), atol=1e-8)


def test_the_projection_keeps_mass_on_atoms_and_outside():
    projected = project(T([[-5.0, 0.0, 1.0, 2.5, 3.0, 9.0]]), torch.full((1, 6), 1 / 6), T([0.0, 1.0, 3.0]))
    assert_allclose(6 * projected, [[2, 1.25, 2.75]], rtol=1e-6)


def test_the_projection_keeps_the_mean(rng):
    support, values, weights = T(np.sort([0, 1, *rng.random(9)])), T(rng.random((20, 7))), T(rng.dirichlet([1] * 7, 20))
    assert_allclose(project(values, weights, support) @ support, (values * weights).sum(dim=1))


@pytest.mark.parametrize(("level", "expected"), [(0, 2.5), (0.5, 4), (0.9, 10)])
def test_cvar_by_hand(level, expected):
    assert cvar(T([[10.0, 1.0, 2.5]]), T([[0.1, 0.5, 0.4]]), level) == pytest.approx(expected)
