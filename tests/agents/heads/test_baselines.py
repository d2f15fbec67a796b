"""Each baseline on one step, whose law is known."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import stats

from distlqr.agents import CriticSettings, DistributionalActorCritic, TDCritic, Transitions
from distlqr.agents.heads import head_class
from distlqr.agents.heads.network import CriticNetwork

BASELINES = ["gaussian", "mixture", "mmd", "fqf", "flow"]
LEVELS = (np.arange(2000) + 0.5) / 2000
PEAKS = stats.Mixture([stats.Normal(mu=-1, sigma=0.3), stats.Normal(mu=1.5, sigma=0.3)], weights=[0.6, 0.4])
NORMAL = stats.Normal(mu=PEAKS.mean(), sigma=PEAKS.standard_deviation())


@pytest.mark.parametrize("head", BASELINES)
def test_it_learns_two_peaks_that_move_and_grow_with_the_input(head, rng):
    """The nearest that `gaussian` can come is the normal law of the same moments, which is 0.39 away."""
    x, ended = rng.integers(0, 2, (8000, 1)).astype(float), np.ones(8000, bool)
    data = Transitions(x, x, 3 * x[:, 0] + (1 + x[:, 0]) * PEAKS.sample(8000, rng=rng), x, ended, ended)
    settings = CriticSettings(1200 if head == "flow" else 500, 64, 1e-2, (16,), atoms=64, n_steps=1)
    values, weights = TDCritic(head, 0.5, 0, settings).fit(data).predict([[0.0], [1.0]])
    truth = (NORMAL if head == "gaussian" else PEAKS).icdf(LEVELS)
    for i in (0, 1):
        assert stats.wasserstein_distance((values[i] - 3 * i) / (1 + i), truth, weights[i]) < 0.12


@pytest.mark.parametrize("head", BASELINES)
def test_an_actor_descends_through_it_and_its_models_load(head, tmp_path):
    model = DistributionalActorCritic("LinearPolicy", "Pendulum-v1", head=head, learning_starts=20, batch_size=16)
    model.learn(28).save(tmp_path / "model")
    assert model.gain.any()
    loaded = DistributionalActorCritic.load(tmp_path / "model")
    assert_allclose(loaded.cost_distribution([1, 0, 0]), model.cost_distribution([1, 0, 0]))


def built(name, atoms):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return head_class(name)(4, atoms), torch.randn(3, 4)


def test_the_mixture_is_read_at_its_own_quantiles():
    head, features = built("mixture", 16)
    with torch.no_grad():
        means, deviations, shares = (each[:, None, :, 0].numpy() for each in head(features))
        values = head.atoms(features)[0].numpy()
    levels = (np.exp(shares) * stats.norm.cdf(values[:, :, None], means, np.exp(deviations))).sum(axis=2)
    assert_allclose(levels, np.tile((np.arange(16) + 0.5) / 16, (3, 1)), atol=1e-5)


def test_the_gridded_discrepancy_is_the_sum_over_all_pairs(rng):
    head, features = built("mmd", 32)
    targets, weights = torch.tensor(rng.normal(1, 2, (3, 20))).float(), torch.full((3, 20), 1 / 20)
    particles = head.atoms(features)[0]
    own, across, theirs = (
        head.kernel(a[:, :, None] - b[:, None, :]).mean()
        for a, b in ((particles, particles), (particles, targets), (targets, targets))
    )
    losses = head.loss(features, targets, weights, None), own - 2 * across + theirs
    assert losses[0].item() == pytest.approx(losses[1].item(), rel=0.02)
    gridded, exact = (torch.autograd.grad(loss, head.location.weight)[0] for loss in losses)
    assert (gridded - exact).norm() < 0.02 * exact.norm()


def test_fqf_finds_the_fractions_that_are_best_for_a_known_quantile_function():
    """For the quantile function `t^3` the best edges rise like `(i / N)^(1/2)`, once there are many."""
    head, features = built("fqf", 64)
    head.forward = lambda features, levels: 30 * levels**3
    optimizer = torch.optim.Adam(head.proposal.parameters(), 0.2)
    for _ in range(300):
        optimizer.zero_grad()
        head._proposal_loss(features[:1], head._widths(features[:1])).backward()
        optimizer.step()
    edges = head.atoms(features[:1])[1].cumsum(dim=1)[0, 15::16]
    assert_allclose(edges, np.sqrt([0.25, 0.5, 0.75, 1]), atol=0.03)


@pytest.mark.parametrize(("head", "noise"), [("mixture", 0.03), ("flow", 0.03), ("quantile", 0)])
def test_a_density_gets_noise_on_its_terminal_targets_alone(head, noise, monkeypatch):
    network = CriticNetwork(head, 1, (4,), None, 0.0, compress=False)
    seen = []
    loss = network.online.head.loss
    monkeypatch.setattr(network.online.head, "loss", lambda *arguments: seen.append(arguments[1]) or loss(*arguments))
    inputs = torch.zeros(200, 1)
    discounts = torch.tensor([0, 1e-9]).repeat(100)
    batch = SimpleNamespace(inputs=inputs, costs=torch.ones(200), discounts=discounts, next_inputs=inputs)
    network.td_update(batch, torch.optim.SGD(network.online.parameters(), 0), 0.0, torch.Generator().manual_seed(0))
    assert seen[0][::2].std().item() == pytest.approx(noise, rel=0.1)
    assert (seen[0][1::2] == 1).all()
