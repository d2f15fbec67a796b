"""An episode in brief, by which to tell whether another environment repeats it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from distlqr.agents.core import batches
from distlqr.agents.core.batches import Batch
from distlqr.analytic.validation import Array

from . import generators
from .copies import Instance, Start

_TRIAL_STEPS = 100
NOT_REPEATED = (
    "the same seed and actions gave other observations or rewards the second time. The environment draws from a "
    "generator that it does not own, such as np.random, or it keeps something from one episode to the next"
)


@dataclass
class Tape:
    """The seed and actions of an episode, and what came of them. `digests` has a number for each observation."""

    seed: int | None
    actions: list[Any] = field(default_factory=list)
    digests: list[float] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)
    terminated: bool = False
    truncated: bool = False

    def same_steps(self, other: "Tape") -> bool:
        """Whether all is equal but for rounding, and for the flag `truncated`."""
        if len(self.costs) != len(other.costs) or self.terminated != other.terminated:
            return False
        mine, theirs = np.array([self.digests + self.costs, other.digests + other.costs])
        return bool((np.abs(mine - theirs) <= 1e-9 * (np.abs(mine) + 1e-3)).all())


def replay(instance: Instance, start: Start) -> Tape:
    """The tape of the actions of `start`, which stops where the episode ends."""
    tape = Tape(start.seed)
    observations = [_copy(instance.start(Start(start.seed, lifted=start.lifted))[0])]
    for action in start.actions:
        observation, reward, tape.terminated, tape.truncated = instance.step(copy.copy(action))
        observations.append(_copy(observation))
        tape.costs.append(-reward)
        if tape.terminated or tape.truncated:
            break
    tape.digests = digests(batches.stack(observations)).tolist()
    return tape


def obstacle_to_replay(instance: Instance, tape: Tape) -> str | None:
    """Why seeds do not give the same episodes twice, or do not give those of ordinary use; or None."""
    actions = tape.actions[:_TRIAL_STEPS]
    try:
        instance.start(Start(0))
        other_seed = generators.fingerprints(instance.env)
        instance.start(Start(tape.seed))
        at_start = generators.fingerprints(instance.env)
        again = replay(instance, Start(tape.seed, actions))
    except Exception:  # the actions may be forbidden where it has come to now
        return NOT_REPEATED
    start = Tape(tape.seed, actions, tape.digests[: len(actions) + 1], tape.costs[: len(actions)], again.terminated)
    if not again.same_steps(start):
        return NOT_REPEATED
    at_end = generators.fingerprints(instance.env)
    if any(other_seed.get(path) == number != at_end.get(path) for path, number in at_start.items()):
        return "env draws from a generator that every reset puts in the same state, so its draws are no noise"
    if _seeds_rewind(instance, actions):
        return "every seed takes env back to the same place, and its later episodes differ from that"
    return None


def _seeds_rewind(instance: Instance, actions: Sequence[Any]) -> bool:
    def unseeded(seed: int, episodes: int) -> Tape:
        """The episode that many after `seed`, with generators that are the same each time."""
        instance.start(Start(seed))
        for _ in range(episodes):
            replay(instance, Start(None, actions))
        generators.reseed(instance.env, 0)
        return replay(instance, Start(None, actions))

    try:
        first = unseeded(0, 0)
        return first.same_steps(unseeded(1, 0)) and not first.same_steps(unseeded(0, 1))
    except Exception:  # as above
        return False


def digests(observations: Batch) -> Array:
    """A weighted sum of each observation's finite numbers."""
    total = np.zeros(batches.size(observations))
    for rows in numbers(observations):
        total += np.where(np.isfinite(rows), rows, 0) @ _weights(rows.shape[1])
    return total


def numbers(batch: Batch) -> Sequence[Array]:
    """The arrays of a batch that hold numbers, each as a matrix."""
    return [part.reshape(len(part), -1) for part in batches.arrays(batch) if part.dtype.kind in "biuf"]


@cache
def _weights(size: int) -> Array:
    return 2 + np.sin(np.arange(size))


def _copy(observation: Any) -> Any:
    """An environment may reuse its buffers."""
    return observation.copy() if isinstance(observation, np.ndarray) else copy.deepcopy(observation)
