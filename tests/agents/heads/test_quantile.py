import pytest
import torch
from numpy.testing import assert_allclose

from distlqr.agents.heads.quantile import pairwise_quantile_loss, quantile_loss

T = torch.tensor


def test_quantile_loss_by_hand():
    # Gaps -1 and 2 at level 1/4 cost 3/4 and 1/2; with kappa = 2 their Huber sizes are 1/4 and 1.
    assert quantile_loss(T([[1.0]]), T([0.25]), T([[3.0, 0.0]])) == pytest.approx(0.625)
    assert quantile_loss(T([[1.0]]), T([0.25]), T([[3.0, 0.0]]), kappa=2) == pytest.approx((3 / 16 + 1 / 4) / 2)
    assert pairwise_quantile_loss(T([[1.0]]), T([[0.25]]), T([[3.0, 0.0]]), T([[0.2, 0.8]])) == pytest.approx(0.7)


@pytest.mark.parametrize("kappa", [0, 0.01, 1])
def test_the_sorted_loss_equals_the_pairwise_one(rng, kappa):
    quantiles = T(rng.normal(size=(4, 6)), requires_grad=True)
    levels = T(rng.random(6))
    targets = T(rng.normal(size=(4, 9)))
    pairwise = pairwise_quantile_loss(quantiles, levels, targets, torch.full_like(targets, 1 / 9), kappa)
    fast = quantile_loss(quantiles, levels, targets, kappa)
    assert fast.item() == pytest.approx(pairwise.item())
    assert_allclose(*(torch.autograd.grad(loss, quantiles)[0] for loss in (fast, pairwise)), atol=1e-8)
