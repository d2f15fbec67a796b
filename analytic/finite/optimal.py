"""The actions of least mean cost. `table` has the outcomes of every state-action pair."""

import numpy as np

from distlqr.analytic.validation import EPS, Array

from .means import MAX_DURATION, Means, with_ends
from .outcomes import Outcomes, distances


def backward_induction(table: Outcomes, states: int, gamma: float, horizon: int) -> Array:
    """The best action for each step and state."""
    actions = np.zeros((horizon, states), int)
    means = Means.zeros(states)
    for step in reversed(range(horizon)):
        actions[step] = _best(means.back(table, gamma), states)[0].argmax(axis=1)
        means = means.back(chain_of(table, actions[step]), gamma)
    return actions


def policy_iteration(table: Outcomes, states: int, gamma: float) -> Array:
    """The best action for each state."""
    actions = np.zeros(states, int) if gamma < 1 else _actions_that_end(table, states)
    tried = set()
    while actions.tobytes() not in tried:
        tried.add(actions.tobytes())
        chain = chain_of(table, actions)
        if gamma == 1:
            try:
                chain = with_ends(chain)
            except ValueError:  # an improvement leaves the way to the end only for a loop that pays
                raise ValueError(
                    "with gamma=1 no optimal policy is found: rewards can be collected for ever, or episodes last "
                    f"over {MAX_DURATION:.0e} steps on average; give a horizon, or a gamma below 1"
                ) from None
        best, least = _best(Means.endless(chain, gamma).back(table, gamma), states)
        actions = np.where(best[np.arange(states), actions], actions, least)
    # Without a discount, an action that only puts off the end looks as good as any, so ties must stay as they are.
    return best.argmax(axis=1) if gamma < 1 else actions


def chain_of(table: Outcomes, actions: Array) -> Outcomes:
    """The outcomes of each state under its action."""
    return table.of(np.arange(0, table.count, table.count // len(actions)) + actions)


def _best(means: Means, states: int) -> tuple[Array, Array]:
    """For each state, which actions are best to within their own rounding, and the one of least mean."""
    rough, correction, sizes = (part.reshape(states, -1) for part in (means.rough, means.correction, means.sizes))
    gaps = rough - rough.min(axis=1, keepdims=True) + correction
    rounding = 2 * EPS * sizes
    return gaps - rounding <= (gaps + rounding).min(axis=1, keepdims=True), (gaps + rounding).argmin(axis=1)


def _actions_that_end(table: Outcomes, states: int) -> Array:
    """A policy that stays free of cost for ever where that can be done, and heads for such a state or the end."""
    free = ~table.any(table.costs != 0)
    while True:
        resting = np.asarray(free.reshape(states, -1).any(axis=1))
        leaves = table.any(table.at_next_state(~resting) > 0)
        if not (free & leaves).any():
            break
        free &= ~leaves
    table = table.ended_at(free)
    own_states = table.origins // (table.count // states)
    steps = 1 + distances(table.links(states).T, own_states[table.terminated])
    if np.isinf(steps).any():
        raise ValueError(
            f"with gamma=1 every episode must be able to end, and the rewards from state {steps.argmax()} go on for "
            "ever under every policy; give a horizon, or a gamma below 1"
        )
    nearer = table.any(table.at_next_state(steps) < steps[own_states])
    steps_left = np.where(free, -1, np.where(nearer, table.ahead(steps), np.inf))
    return np.asarray(steps_left.reshape(states, -1).argmin(axis=1))
