"""Logged data as users keep it. The example is a chain of three steps of cost 1 that then ends."""

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from distlqr.agents import CriticSettings, TDCritic, Transitions
from distlqr.agents.offline.target_length import target_steps

VALUES = [2.71, 1.9, 1]


def chain(episodes=200):
    """As D4RL stores it: a terminal row is no timeout, and leads to the next episode's first observation."""
    place = np.tile([0.0, 1, 2], episodes)
    return {
        "observations": place[:, None],
        "actions": np.zeros((len(place), 1)),
        "costs": np.ones(len(place)),
        "next_observations": np.roll(place, -1)[:, None],
        "last": np.zeros(len(place), bool),
        "terminated": place == 2,
    }


def rows(columns, order):
    return Transitions(**{name: column[order] for name, column in columns.items()})


ORDERS = {
    "in order": np.arange(600),
    "shuffled": np.random.default_rng(0).permutation(600),
    "reversed": np.arange(600)[::-1],
    "interleaved": np.arange(600).reshape(4, -1).T.ravel(),
    "thinned": np.flatnonzero(np.random.default_rng(0).random(600) < 0.8),
}


@pytest.mark.parametrize("order", ORDERS)
def test_every_target_is_the_true_value_whatever_the_order(order):
    data = rows(chain(), ORDERS[order])
    value = np.array(VALUES)
    for steps in (1, 2, 5):
        costs, discounts, stop = data.lookahead(0.9, steps)
        targets = costs + discounts * value[data.next_observations[stop, 0].astype(int)]
        assert_allclose(targets, value[data.observations[:, 0].astype(int)])
    if order != "thinned":
        assert_allclose(data.rough_returns(0.9), value[data.observations[:, 0].astype(int)])


@pytest.mark.parametrize(
    ("head", "order"), [("quantile", "in order"), ("categorical", "shuffled"), ("split", "shuffled")]
)
def test_the_chain_is_learned(head, order):
    critic = TDCritic(head, 0.9, settings=CriticSettings(updates=400, atoms=32)).fit(rows(chain(), ORDERS[order]))
    values, weights = critic.predict([0, 1, 2])
    assert_allclose((values * weights).sum(axis=1), VALUES, atol=0.03)


def test_rows_that_join_up_because_they_were_sorted_get_one_step_targets(rng):
    states, next_states = rng.integers(4, size=(2, 1000))
    order = np.lexsort([next_states, states])
    assert target_steps(Transitions(states[order], states, states, next_states[order], 0 * states), 0.99, 0) == 1


FORMS = {
    "lists": lambda column: column.tolist(),
    "flat": np.ravel,
    "columns": lambda column: column.reshape(-1, 1),
    "bytes": lambda column: column.astype(np.uint8),
    "tensors": lambda column: torch.tensor(column).float().requires_grad_(),
    "bfloat16": lambda column: torch.tensor(column).bfloat16(),
    "lists of tensors": lambda column: list(torch.tensor(column)),
    "series": lambda column: pd.Series(column.ravel(), index=range(len(column), 0, -1)),
    "nullable series": lambda column: pd.Series(column.ravel()).convert_dtypes(),
    "series of arrays": lambda column: pd.Series(list(column)),
    "frames": pd.DataFrame,
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_read_alike(form):
    plain, columns = Transitions(**chain(2)), {name: FORMS[form](column) for name, column in chain(2).items()}
    data = Transitions(**columns)
    for name in columns:
        assert_array_equal(getattr(data, name), getattr(plain, name))
    settings = CriticSettings(updates=2, hidden=(4,), atoms=4)
    expected = TDCritic("quantile", 0.9, 0, settings).fit(plain).predict(plain.observations)
    assert_allclose(TDCritic("quantile", 0.9, 0, settings).fit(data).predict(columns["observations"]), expected, 1e-4)


def test_observations_may_be_matrices_and_actions_whole_numbers(rng):
    boards = rng.random((30, 2, 2)) < 0.5
    moves = rng.integers(3, size=30)
    data = Transitions(boards, moves, np.ones(30), boards, np.ones(30), next_actions=moves)
    critic = TDCritic("quantile", 0.9, 0, CriticSettings(updates=2, atoms=4)).fit(data)
    assert_array_equal(critic.predict(boards, moves), critic.predict(boards.reshape(30, 4), moves[:, None]))
    with pytest.raises(ValueError, match=r"actions must have shape \(S, 1\)"):
        critic.predict(boards, moves[:5])
    with pytest.raises(ValueError, match="states must be finite"):
        critic.predict(np.full((1, 4), np.nan), [0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"costs": np.ones((6, 2))}, "costs must hold one number for each step"),
        ({"last": np.arange(6)}, "last must be true or false"),
        ({"last": None}, "last must be real numbers"),
        ({"terminated": ["False"] * 6}, "terminated must be real numbers"),
        ({"terminated": pd.Series([True, None] * 3, dtype="boolean")}, "terminated must be real numbers"),
        ({"observations": [[1], [1, 2]] * 3}, "observations must be real numbers in rows of equal length"),
        ({"observations": {"x": np.ones(6)}}, "observations must be real numbers"),
        ({"observations": np.ones(7)}, "observations must have one row for each of the 6 costs"),
        ({"next_observations": np.ones((6, 2))}, "next_observations must have the shape of observations"),
    ],
)
def test_bad_columns_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        Transitions(**chain(2) | change)


@pytest.mark.parametrize(
    "names", [("terminated", "truncated"), ("terminals", "timeouts"), ("terminations", "truncations")]
)
def test_from_rewards_takes_the_field_s_names(names):
    flags = dict(zip(names, ([0, 1, 0, 0, 0], [0, 0, 0, 1, 0]), strict=True))
    log = {"observations": range(5), "actions": [0] * 5, "rewards": np.arange(5, dtype=np.uint8), **flags}
    data = Transitions.from_rewards(**log, next_observations=range(1, 6))
    assert_array_equal([data.costs, data.last, data.terminated], [-np.arange(5), [0, 1, 0, 1, 0], [0, 1, 0, 0, 0]])

    shifted = Transitions.from_rewards(**log)  # what the last two rows led to is unknown
    assert_array_equal([shifted.next_observations[:, 0], shifted.last], [[1, 2, 3], [0, 1, 1]])
    with pytest.raises(ValueError, match="two names for one thing"):
        Transitions.from_rewards(**log | {"terminated": [0] * 5, "terminals": [0] * 5})


def test_from_rewards_takes_one_whole_episode_and_dones():
    data = Transitions.from_rewards([0, 1, 2], [0, 0], [1, 1], dones=[0, 1], timeouts=[0, 1])
    assert_array_equal([data.next_observations[:, 0], data.last, data.terminated], [[1, 2], [0, 1], [0, 0]])
    with pytest.raises(ValueError, match="does not tell an end from a time limit"):
        Transitions.from_rewards([0, 1, 2], [0, 0], [1, 1], dones=[0, 1])


def test_shuffled_rows_that_mostly_join_up_by_chance_still_show_the_costliest_returns(rng):
    """The rare state costs 1 and is left one time in twenty, so its returns reach nearly 10."""
    states = (rng.random(5000) < 0.1).astype(int)
    next_states = states ^ (rng.random(5000) < np.where(states, 0.05, 0.005))
    data = Transitions(states, states, states, next_states, 0 * states)
    assert data.continues().mean() > 0.75
    assert data.rough_returns(0.9).max() > 9.5
