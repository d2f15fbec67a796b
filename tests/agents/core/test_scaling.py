import numpy as np
import pytest
import torch

from distlqr.agents import QRD4PG
from distlqr.agents.core.scaling import Scale
from distlqr.agents.online import replay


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


def test_a_move_of_the_inputs_centre_changes_neither_actions_nor_values():
    model = QRD4PG("MlpPolicy", "Pendulum-v1", seed=0).learn(1000)
    policy, data = model.policy, replay.stretches(model.replay_buffer, None, 1)
    policy.follow(data, model.gamma)
    policy.actor.scale.compress = policy.critic.input_scale.compress = False  # under which it holds only nearly
    seen, centre = data.observations[:50].copy(), policy.actor.scale.centre.clone()

    def outputs():
        inputs = policy.critic_inputs(torch.tensor(seen))
        later = policy.critic.target.body(policy.critic.input_scale(inputs))
        return np.hstack([inputs.detach(), later.detach(), model.cost_distribution(seen)[0] / 100])

    before = outputs()
    data.observations[:] += 5
    data.next_observations[:] += 5
    policy.follow(data, model.gamma)
    assert (policy.actor.scale.centre - centre > 1).all()
    np.testing.assert_allclose(outputs(), before, atol=1e-4)
