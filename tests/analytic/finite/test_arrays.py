import gymnasium
import numpy as np
import pytest
from scipy import sparse

from distlqr.analytic import FiniteMDP

# pymdptoolbox's forest, whose documentation gives the optimal values at a discount of 0.9.
FOREST = np.array([[[0.1, 0.9, 0], [0.1, 0, 0.9], [0.1, 0, 0.9]], [[1, 0, 0]] * 3])
WOOD = np.array([[0, 0], [0, 1], [4, 2]])
BY_TRANSITION = np.repeat(WOOD.T[:, :, None], 3, axis=2)


def objects(items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


def sparse_list(matrices):
    return [sparse.csr_matrix(each) for each in matrices]


TRANSITIONS = [
    FOREST,
    FOREST.astype(np.float32),
    FOREST.tolist(),
    tuple(FOREST),
    dict(enumerate(FOREST)),
    sparse_list(FOREST),
    objects(sparse_list(FOREST)),
    [sparse.dok_array(FOREST[0]), FOREST[1].astype(bool)],
    sparse.coo_array(FOREST),
]
REWARDS = [
    WOOD,
    WOOD.astype(np.float32),
    WOOD.tolist(),
    WOOD.T.tolist(),
    sparse.csr_matrix(WOOD),
    list(WOOD.T),
    objects(list(WOOD.T)),
    list(WOOD.T[:, :, None]),
    tuple(WOOD.T[:, None, :]),
    sparse_list(WOOD.T[:, :, None]),
    BY_TRANSITION,
    np.where(FOREST > 0, BY_TRANSITION, np.nan),
    sparse_list(BY_TRANSITION),
    objects(sparse_list(BY_TRANSITION)),
]


@pytest.mark.parametrize("arrays", [*((each, WOOD) for each in TRANSITIONS), *((FOREST, each) for each in REWARDS)])
def test_the_forest_in_every_form(arrays):
    mdp = FiniteMDP.from_arrays(*arrays, 0.9)
    assert -mdp.cost(mdp.optimal_policy(), range(3), tol=0.9).mean() == pytest.approx([26.244, 29.484, 33.484])


@pytest.mark.parametrize("rewards", [np.array([1, 2]), [1, 2], np.array([[1], [2]]), [np.array([1, 2])] * 2])
def test_a_reward_for_each_state_is_paid_on_leaving_it(rewards):
    law = FiniteMDP.from_arrays([np.eye(2)[::-1]] * 2, rewards, 0.5).cost([0, 1], [0, 1])
    assert law.mean() == pytest.approx([-8 / 3, -10 / 3])


def test_each_transition_keeps_its_own_reward():
    coin = FiniteMDP.from_arrays([np.full((2, 2), 0.5)], [sparse.csr_array([[0, -1], [0, -1]])], 0.5).cost([0, 0], 0)
    assert coin.ppf([0.25, 0.75]) == pytest.approx([0.5, 1.5], abs=0.02)


@pytest.mark.parametrize(
    ("transitions", "rewards", "message"),
    [
        (FOREST.swapaxes(0, 1), WOOD, "swapaxes"),
        (FOREST[0], WOOD, r"shape \(A, S, S\)"),
        (sparse.eye(3), WOOD, "a matrix for each action"),
        (None, WOOD, "real numbers"),
        (FOREST.swapaxes(1, 2), WOOD, r"row \d of transitions\[0\] must sum to one"),
        ([[[2, -1], [0, 1]]], [0, 0], "probabilities, found -1"),
        (FOREST * np.nan, WOOD, "probabilities, found nan"),
        (FOREST, WOOD.T, r"found \(2, 3\)"),
        (FOREST, [np.ones(3), np.ones(4)], "rewards of action 1"),
        (FOREST, np.where(WOOD == 1, -np.inf, WOOD), "action 1 .* found -inf in state 1"),
        ([np.eye(2)] * 2, [[1, 2], [3, 4]], "by state or by action"),
        ([sparse.eye(5001)], np.ones(5001), "past the limit of 5,000"),
        ([np.full((800, 800), 1 / 800)], np.ones(800), "past the limit of 500,000"),
    ],
)
def test_bad_arrays_are_refused(transitions, rewards, message):
    with pytest.raises(ValueError, match=message):
        FiniteMDP.from_arrays(transitions, rewards, 0.9)


def test_arrays_in_place_of_a_table_are_sent_on():
    for transitions in (FOREST, sparse_list(FOREST)):
        with pytest.raises(ValueError, match="from_arrays"):
            FiniteMDP(transitions, 0.9)


@pytest.mark.parametrize("name", ["Blackjack-v1", "FrozenLake-v1"])
def test_the_outermost_table_is_read(name):
    class Tabled(gymnasium.Wrapper):
        P = (([(1.0, 0, 3.0, True)],),)

    env = gymnasium.wrappers.TimeLimit(Tabled(gymnasium.make(name)), 5)
    assert FiniteMDP.from_env(env, 0.9).cost([0], 0).mean() == -3
