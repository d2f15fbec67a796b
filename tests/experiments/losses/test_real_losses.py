"""Our own heads, and rlax's losses."""

from functools import partial

import numpy as np
import pytest
import torch
from torch import nn

from distlqr.agents.heads import fqf
from distlqr.agents.heads.base import head_class
from distlqr.experiments import check_loss


def backed_up(values, rewards, terminated, gamma):
    return rewards[:, None] + gamma * (1 - terminated[:, None]) * values


@pytest.mark.parametrize(
    ("name", "findings"),
    [("categorical", ()), ("fixed-c51", ()), ("two-hot", ("mean-target",)), ("hl-gauss", ("mean-target",))],
)
def test_our_categorical_heads(name, findings):
    head = head_class(name)(1, 51)
    head.logits = nn.Identity()
    support = head.support()

    def loss(prediction, next_prediction, actions, rewards, terminated, gamma):
        targets = backed_up(support, rewards, terminated, gamma)
        return head.loss(prediction[:, 0], targets, next_prediction[:, 0].detach().softmax(1), None)

    assert check_loss(loss, support=support, actions=1).findings == findings


@pytest.mark.parametrize("kappa", [0.0, 1.0])
@pytest.mark.parametrize("name", ["quantile", "iqn", "sample", "fqf"])
def test_our_quantile_heads(name, kappa, monkeypatch):
    head = head_class(name)(16, 16)
    head.kappa = kappa
    head.forward = lambda features, levels: features

    def loss(prediction, next_prediction, actions, rewards, terminated, gamma):
        targets = backed_up(next_prediction[:, 0].detach(), rewards, terminated, gamma)
        return head.loss(prediction[:, 0], targets, torch.full_like(targets, 1 / 16), torch.Generator())

    def sampled(*inputs, levels):
        head._levels = lambda rng: levels
        head._proposal_loss = lambda features, widths: 0
        monkeypatch.setattr(fqf, "_levels_within", lambda widths, rng: levels)
        return loss(*inputs)

    report = check_loss(loss if name == "quantile" else sampled, quantiles=16, actions=1)
    assert report.findings == (("huber-shrinkage",) if kappa else ())


def test_our_tqc_head():
    head = head_class("tqc")(2, 50)
    head.forward = lambda features, levels: features.repeat(1, 2)

    def loss(prediction, next_prediction, actions, rewards, terminated, gamma):
        costs = -backed_up(next_prediction[:, 0].detach(), rewards, terminated, gamma).repeat(1, 2)
        return head.loss(-prediction[:, 0].flip(1), costs, torch.full_like(costs, 1 / 50), None)

    report = check_loss(loss, quantiles=25, actions=1)
    assert report.findings == ("dropped-quantiles",)
    assert "the best 2 of the target's 25 atoms" in str(report)


@pytest.mark.parametrize("stop", [True, False])
@pytest.mark.parametrize("name", ["q", "double_q", "td", "quantile", "huber"])
def test_rlax(name, stop):
    """Run where rlax is installed."""
    rlax = pytest.importorskip("rlax")
    jax = pytest.importorskip("jax")
    z = np.linspace(-10, 10, 51, dtype=np.float32)
    levels = (np.arange(32, dtype=np.float32) + 0.5) / 32

    def one_row(now, later, action, reward, discount):
        if name == "q":
            return rlax.categorical_q_learning(z, now, action, reward, discount, z, later, stop)
        if name == "double_q":
            values = jax.nn.softmax(later) @ z
            return rlax.categorical_double_q_learning(z, now, action, reward, discount, z, later, values, stop)
        if name == "td":
            return rlax.categorical_td_learning(z, now[0], reward, discount, z, later[0], stop)
        kappa = float(name == "huber")
        return rlax.quantile_q_learning(now.T, levels, action, reward, discount, later.T, later.T, kappa, stop)

    @jax.jit
    @partial(jax.grad, argnums=(0, 1))
    def gradients(prediction, next_prediction, actions, rewards, terminated, gamma):
        return jax.vmap(one_row)(prediction, next_prediction, actions, rewards, gamma * (1 - terminated)).mean()

    kind = {"quantiles": 32} if name in ("quantile", "huber") else {"support": z}
    report = check_loss(gradients, **kind, actions=1 if name == "td" else 3, gradient=True)
    assert report.findings == ("target-gradient",) * (not stop) + ("huber-shrinkage",) * (name == "huber")
