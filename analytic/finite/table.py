"""Read and check a transition table in Gymnasium's form."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .outcomes import Outcomes

MAX_STATES = 5_000
MAX_OUTCOMES = 500_000
MAX_REWARD = 1e100  # its square must not overflow
_ARRAYS_HINT = "; transition matrices go to FiniteMDP.from_arrays"


def read_table(P: Any) -> tuple[int, int, Outcomes]:
    """The numbers of states and actions, and the outcomes, whose origins are `state * actions + action`."""
    states = _entries("P", P, "state", MAX_STATES)
    actions = len(_entries("P[0]", states[0], "action", MAX_OUTCOMES))
    rows: list[tuple[float, ...]] = []
    for state, by_action in enumerate(states):
        listed = _entries(f"P[{state}]", by_action, "action", MAX_OUTCOMES)
        if len(listed) != actions:
            raise ValueError(f"P[{state}] must have {actions} actions, as P[0] has; found {len(listed)}")
        for action, entry in enumerate(listed):
            name = f"P[{state}][{action}]"
            outcomes = _entries(name, entry, "outcome", MAX_OUTCOMES)
            if len(rows) + len(outcomes) > MAX_OUTCOMES:
                raise ValueError(f"P passes the limit of {MAX_OUTCOMES:,} outcomes at {name}")
            checked = [_outcome(f"{name}[{i}]", outcome, len(states)) for i, outcome in enumerate(outcomes)]
            total = sum(outcome[0] for outcome in checked)
            if abs(total - 1) > 1e-5:
                raise ValueError(f"the probabilities in {name} must sum to one, found a sum of {total:.6g}")
            rows += [(state * actions + action, p / total, *rest) for p, *rest in checked if p > 0]
    origins, probabilities, next_states, rewards, terminated = np.array(rows).T
    table = Outcomes(
        count=len(states) * actions,
        origins=origins.astype(int),
        probabilities=probabilities,
        next_states=next_states.astype(int),
        costs=0.0 - rewards,
        terminated=terminated.astype(bool),
    )
    return len(states), actions, table


def _entries(name: str, container: Any, kind: str, limit: int) -> list[Any]:
    """The items of a list, or of a dict whose keys count from 0."""
    is_array = isinstance(container, np.ndarray) and container.ndim > 0
    is_container = isinstance(container, Mapping | Sequence) and not isinstance(container, str | bytes)
    if not (is_array or is_container) or len(container) == 0:
        raise ValueError(
            f"{name} must be a list or dict with an entry for each {kind}, found {container!r:.60}{_ARRAYS_HINT}"
        )
    if len(container) > limit:
        raise ValueError(f"{name} has {len(container):,} {kind}s, past the limit of {limit:,}")
    if isinstance(container, Mapping):
        for key in range(len(container)):
            if key not in container:
                raise ValueError(f"{name}[{key}] is missing; {kind}s must be numbered from 0 to {len(container) - 1}")
    return [container[key] for key in range(len(container))]


def _outcome(name: str, outcome: Any, states: int) -> tuple[float, int, float, bool]:
    try:
        probability, next_state, reward, terminated = outcome
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be (probability, next state, reward, terminated), found {outcome!r:.60}{_ARRAYS_HINT}"
        ) from None
    if not 0 <= _number(probability) <= 1 + 1e-5:
        raise ValueError(f"the probability in {name} must be from 0 to 1, found {probability!r:.60}")
    if not (_number(next_state).is_integer() and 0 <= _number(next_state) < states):
        raise ValueError(f"the next state in {name} must be from 0 to {states - 1}, found {next_state!r:.60}")
    if not abs(_number(reward)) <= MAX_REWARD:
        raise ValueError(f"the reward in {name} must be a number within {MAX_REWARD:g} of 0, found {reward!r:.60}")
    if _number(terminated) not in (0, 1):
        raise ValueError(f"terminated in {name} must be True or False, found {terminated!r:.60}")
    return float(probability), int(next_state), float(reward), bool(terminated)


def _number(value: Any) -> float:
    """A number of any type and precision as a float, and anything else as NaN."""
    if isinstance(value, str | bytes | np.complexfloating) or getattr(value, "ndim", 0) > 0:
        return math.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
