"""No false alarm on right losses. Each is put together from parts that are written in different styles."""

import itertools
import math

import numpy as np
import pytest
import torch
import torch.nn.functional as F

from distlqr.experiments import check_loss


# The law of one action, from (batch, actions, atoms).
def by_index(laws, actions):
    return laws[range(len(laws)), actions]


def by_gather(laws, actions):
    return laws.gather(1, actions.view(-1, 1, 1).expand(-1, 1, laws.shape[2])).squeeze(1)


def by_one_hot(laws, actions):
    return torch.einsum("ban,ba->bn", laws, F.one_hot(actions, laws.shape[1]).float())


def by_flat_index(laws, actions):
    return laws.flatten(0, 1).index_select(0, torch.arange(len(laws)) * laws.shape[1] + actions)


def by_loop(laws, actions):
    return torch.stack([law[int(action)] for law, action in zip(laws, actions, strict=True)])


PICKS = by_index, by_gather, by_one_hot, by_flat_index, by_loop


# The shifted atoms. They may edit their arguments.
def masked(values, rewards, terminated, gamma):
    return rewards[:, None] + gamma * (1 - terminated[:, None]) * values


def chosen(values, rewards, terminated, gamma):
    return torch.where(terminated.bool()[:, None], rewards[:, None], rewards[:, None] + gamma * values)


def in_place(values, rewards, terminated, gamma):
    values = values.expand(len(rewards), -1).clone()
    values *= terminated.neg_().add_(1).mul_(gamma).unsqueeze_(1)
    return values.add_(rewards.unsqueeze_(1))


SHIFTS = masked, chosen, in_place


# Projections of atoms (batch, atoms) on a support.
def places(atoms, z):
    return ((atoms.clamp(z[0], z[-1]) - z[0]) / (z[1] - z[0])).clamp(0, len(z) - 1)


def moved_neighbours(atoms, p, z):
    b = places(atoms, z)
    lower, upper = b.floor().long(), b.ceil().long()
    lower[(upper > 0) & (lower == upper)] -= 1
    upper[(lower < len(z) - 1) & (lower == upper)] += 1
    offsets = len(z) * torch.arange(len(p))[:, None]
    m = torch.zeros(p.numel())
    m.index_add_(0, (lower + offsets).flatten(), (p * (upper - b)).flatten())
    return m.index_add_(0, (upper + offsets).flatten(), (p * (b - lower)).flatten()).view_as(p)


def equal_term(atoms, p, z):
    b = places(atoms, z)
    lower, upper = b.floor(), b.ceil()
    m = torch.zeros_like(p).scatter_add(1, lower.long(), p * (upper - b + (lower == upper)))
    return m.scatter_add(1, upper.long(), p * (b - lower))


def spare_column(atoms, p, z):
    b = places(atoms, z)
    rows = torch.arange(len(p))[:, None].expand_as(p)
    m = torch.zeros(len(p), len(z) + 1)
    m.index_put_((rows, b.long()), p * (1 - b.frac()), accumulate=True)
    return m.index_put_((rows, b.long() + 1), p * b.frac(), accumulate=True)[:, :-1]


def triangles(atoms, p, z):
    kernel = (1 - (atoms.clamp(z[0], z[-1])[:, None, :] - z[:, None]).abs() / z.diff().mean()).relu()
    return (kernel @ p[:, :, None])[:, :, 0]


def searched(atoms, p, z):
    atoms = atoms.clamp(z[0], z[-1])
    upper = torch.bucketize(atoms, z).clamp(1, len(z) - 1)
    share = (atoms - z[upper - 1]) / (z[upper] - z[upper - 1])
    return torch.zeros_like(p).scatter_add(1, upper, p * share).scatter_add(1, upper - 1, p * (1 - share))


def from_cdf(atoms, p, z):
    below = ((z[1:, None] - atoms[:, None, :]) / z.diff()[:, None]).clamp(0, 1)
    cdf = (below * p[:, None, :]).sum(2)
    return F.pad(F.pad(cdf, (1, 0)), (0, 1), value=1).diff().clamp(min=0)


def python_loops(atoms, p, z):
    m = np.zeros(p.shape)
    for row, (row_places, masses) in enumerate(zip(places(atoms, z).tolist(), p.tolist(), strict=True)):
        for b, mass in zip(row_places, masses, strict=True):
            if b.is_integer():
                m[row, int(b)] += mass
            else:
                m[row, math.floor(b)] += mass * (math.ceil(b) - b)
                m[row, math.ceil(b)] += mass * (b - math.floor(b))
    return torch.tensor(m, dtype=torch.float32)


def nudged(atoms, p, z):
    b = places(atoms, z).clamp(1e-4, len(z) - 1 - 1e-4)
    hot = (
        F.one_hot(b.long(), len(z)) * (1 - b.frac())[..., None] + F.one_hot(b.long() + 1, len(z)) * b.frac()[..., None]
    )
    return F.normalize((hot * p[..., None]).sum(1), p=1)


PROJECTIONS = moved_neighbours, equal_term, spare_column, triangles, searched, from_cdf, python_loops, nudged

DIVERGENCES = {
    "log_softmax": lambda logits, m: -(m * logits.log_softmax(1)).sum(1),
    "cross_entropy": lambda logits, m: F.cross_entropy(logits, m, reduction="none"),
    "logsumexp": lambda logits, m: logits.logsumexp(1) - (m * logits).sum(1),
    "log": lambda logits, m: -(m * logits.softmax(1).log()).mean(1),
    "epsilon": lambda logits, m: -(m * (logits.softmax(1) + 1e-5).log()).sum(1),
    "small_clamp": lambda logits, m: -(m * logits.softmax(1).clamp(1e-5, 1 - 1e-5).log()).sum(1),
    "kl_div": lambda logits, m: F.kl_div(logits.log_softmax(1), m, reduction="none").sum(1),
    "kl_in_bits": lambda logits, m: (m * ((m + 1e-8) / (logits.softmax(1) + 1e-8)).log2()).sum(1),
    "binary": lambda logits, m: F.binary_cross_entropy(logits.softmax(1), m.clamp(0, 1), reduction="none").mean(1),
    "brier": lambda logits, m: (logits.softmax(1) - m).square().sum(1),
    "cramer": lambda logits, m: (logits.softmax(1) - m).cumsum(1).square().sum(1),
}


# Quantile losses of predictions and targets (batch, atoms), at levels that broadcast against the predictions.
def indicator(q, y, tau):
    u = y[:, None, :] - q[:, :, None]
    return (u * (tau[..., None] - (u < 0).float())).mean(2).sum(1)


def larger_side(q, y, tau):
    u = y.T[:, :, None] - q
    return torch.maximum(tau * u, (tau - 1) * u).mean((0, 2))


def hinges(q, y, tau):
    return sum(tau * (atom[:, None] - q).relu() + (1 - tau) * (q - atom[:, None]).relu() for atom in y.T).sum(1)


def energy(q, y, tau):
    return torch.cdist(q[..., None], y[..., None], p=1).mean((1, 2)) + ((1 - 2 * tau) * q).mean(1)


def by_ranks(q, y, tau):
    cdf = torch.searchsorted(y.sort().values, q.detach().contiguous()) / y.shape[1]
    return ((cdf - tau) * q).sum(1)


def sorting(q, y, tau):
    return indicator(q.sort().values, y, tau.sort().values)


def in_doubles(q, y, tau):
    u = y.double()[:, :, None] - q.double()[:, None, :]
    return (torch.where(u > 0, tau[..., None, :], 1 - tau[..., None, :]) * u.abs()).sum((1, 2))


def weighing(size):
    def loss(q, y, tau):
        u = y[:, None, :] - q[:, :, None]
        return ((tau[..., None] - u.detach().le(0).float()).abs() * size(u)).sum(1).mean(1)

    return loss


PINBALLS = {each.__name__: each for each in (indicator, larger_side, hinges, energy, by_ranks, sorting, in_doubles)}
PINBALLS["tiny_threshold"] = weighing(lambda u: F.smooth_l1_loss(u, 0 * u.detach(), reduction="none", beta=0.005))
HUBERS = {
    "huber_where": weighing(lambda u: torch.where(u.abs() <= 1, u**2 / 2, u.abs() - 0.5)),
    "huber_10": weighing(lambda u: F.huber_loss(u, 0 * u.detach(), reduction="none", delta=10.0)),
    "huber_tenth": weighing(lambda u: u.abs().clamp(max=0.1) ** 2 / 0.2 + (u.abs() - 0.1).relu()),
    "huber_logcosh": weighing(lambda u: u + F.softplus(-2 * u)),
    "huber_pseudo": weighing(lambda u: (1 + u**2).sqrt()),
}


# What becomes of each row's loss.
def backward(losses):
    losses.mean().backward()


def in_halves(losses):
    for half in losses.chunk(2):
        half.sum().backward(retain_graph=True)


def backward_and_return(losses):
    losses.sum().backward()
    return losses.sum()


ENDS = torch.mean, torch.sum, backward, torch.clone, in_halves, backward_and_return, lambda each: 1e-4 * each.mean()
SUPPORTS = (
    (-10, 10, 51), (0, 200, 51), (-250, 250, 101), (-1, 1, 11), (-150, 0, 50), (-5, 5, 201), (100, 130, 21),
    (0, 0.01, 32), (-2, 2, 5),
)  # fmt: skip
COUNTS = 32, 8, 51, 2, 25, 7, 64


def turn(options, index):
    return options[index % len(options)]


def with_weights(loss, index):
    """Every third loss takes replay weights, and normalises them."""
    if index % 3 == 0:
        return lambda *inputs, weights, **levels: turn(ENDS, index)(loss(*inputs, **levels) * weights / weights.max())
    return lambda *inputs, **levels: turn(ENDS, index)(loss(*inputs, **levels))


def categorical(project, divergence, index):
    z = torch.linspace(*turn(SUPPORTS, index))
    pick = turn(PICKS, index)

    def loss(prediction, next_prediction, actions, rewards, terminated, gamma):
        with torch.no_grad():
            next_prediction -= next_prediction.amax(2, keepdim=True)
            p = next_prediction.softmax(2)
            atoms = turn(SHIFTS, index // 2)(z, rewards, terminated, gamma).expand(len(p), -1)
            m = project(atoms, pick(p, (p @ z).argmax(1)), z)
        prediction -= prediction.detach().mean(2, keepdim=True)
        return DIVERGENCES[divergence](pick(prediction, actions), m)

    return with_weights(loss, index), {"support": z}


def quantile(name, index):
    count = turn(COUNTS, index)
    pick = turn(PICKS, index)

    def loss(prediction, next_prediction, actions, rewards, terminated, gamma, levels=None):
        tau = (2 * torch.arange(count) + 1) / (2 * count) if levels is None else levels
        best = pick(next_prediction, next_prediction.sum(2).max(1).indices).detach()
        target = turn(SHIFTS, index // 2)(best, rewards, terminated, gamma)
        return (PINBALLS | HUBERS)[name](pick(prediction, actions), target, tau)

    whole = with_weights(loss, index)
    if index % 2 == 0:
        return whole, {"quantiles": count}
    if index % 3 == 0:
        return lambda *inputs, levels, weights: whole(*inputs, levels=levels, weights=weights), {"quantiles": count}
    return lambda *inputs, levels: whole(*inputs, levels=levels), {"quantiles": count}


def styles():
    pairs = zip(range(33), itertools.cycle(PROJECTIONS), itertools.cycle(DIVERGENCES))
    for index, project, divergence in pairs:
        yield f"{project.__name__}-{divergence}", index, categorical(project, divergence, index)
    for index, name in enumerate(2 * [*PINBALLS, *HUBERS]):
        yield f"{name}-{'sampled' if index % 2 else 'fixed'}", index, quantile(name, index)


@pytest.mark.parametrize(("name", "index", "style"), [pytest.param(*each, id=each[0]) for each in styles()])
def test_a_right_loss_passes(name, index, style):
    loss, kind = style
    options = {"actions": turn((2, 1, 3, 18), index), "batch_size": turn((7, 32, 2, 7, 8), index // 2)}
    report = check_loss(loss, **kind, **options, allow="huber-shrinkage")
    report.check()
    assert report.findings == (("huber-shrinkage",) if name.startswith("huber") else ())
    assert "minimum" in report.cases


def test_an_uneven_support():
    z = torch.linspace(-6, 6, 41).sinh()

    def loss(prediction, next_prediction, actions, rewards, terminated, gamma):
        p = next_prediction.detach().softmax(2)
        m = searched(masked(z, rewards, terminated, gamma), by_index(p, (p @ z).argmax(1)), z)
        return F.cross_entropy(by_index(prediction, actions), m)

    check_loss(loss, support=z).check()
