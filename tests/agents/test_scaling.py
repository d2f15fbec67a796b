import pytest
import torch

from distlqr.agents.scaling import Scale


@pytest.mark.parametrize("compress", [False, True])
def test_the_limits_reach_the_least_cost_as_the_data_drift(compress, rng):
    scale = Scale(1, compress)
    for _ in range(100):
        costs = rng.gamma(rng.uniform(1, 20), rng.lognormal(), (200, 1))
        scale.follow(costs, (0, 2 * costs.max()))
        assert scale.inverse(scale.limits)[0] < 1e-5 * scale.centre


def test_steady_data_leave_the_scale_alone(rng):
    scale = Scale(1, True)
    scale.follow(rng.gamma(3, 2, (2000, 1)), (0, 50))
    first = torch.cat([scale.centre, scale.spread, scale.limits])
    for _ in range(20):
        scale.follow(rng.gamma(3, 2, (2000, 1)), (0, 50))
    assert torch.equal(first, torch.cat([scale.centre, scale.spread, scale.limits]))
