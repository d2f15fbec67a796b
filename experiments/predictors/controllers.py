"""Policies that need more than the present observation: a memory, the time, or the cost so far."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from distlqr.agents.core import batches
from distlqr.agents.core.batches import Batch
from distlqr.analytic.validation import Array

from .forms import takes_arguments
from .policies import Policy, as_policy, evaluating
from .vec_wrappers import VecWrappers


@dataclass(frozen=True)
class Moment:
    """Episodes start together, at time 0. `slots` numbers those that still run, and `costs` are of their last step."""

    time: int
    slots: Array
    costs: Array


class Controller:
    """Acts on observations at a `Moment`. If `one_at_a_time`, its memory holds only one episode."""

    one_at_a_time = False

    def __init__(self, policy: Any, env: Any) -> None:
        self._policy = policy
        self._wrappers = VecWrappers(env, policy)

    def __call__(self, observations: Batch, moment: Moment) -> Batch:
        raise NotImplementedError


class _Timed(Controller):
    def __call__(self, observations: Batch, moment: Moment) -> Batch:
        return self._policy(self._wrappers.seen(observations), moment.time)


class _Resettable(Controller):
    one_at_a_time = True

    def __call__(self, observations: Batch, moment: Moment) -> Batch:
        if moment.time == 0:
            self._policy.reset()
        time = () if takes_arguments(self._policy, 1) else (moment.time,)
        return self._policy(self._wrappers.seen(observations), *time)


class _Recurrent(Controller):
    """Stable-Baselines3's protocol. Its state is opaque, so episodes that have ended stay in the batch."""

    def __call__(self, observations: Batch, moment: Moment) -> Batch:
        starts = moment.time == 0
        if starts:
            self._state = None
            self._latest = observations
        batches.put(self._latest, moment.slots, observations)
        seen = self._wrappers.seen(batches.apply(np.copy, self._latest))
        with evaluating(self._policy):
            actions, self._state = self._policy.predict(
                seen, state=self._state, episode_start=np.full(batches.size(seen), starts), deterministic=True
            )
        return batches.take(actions, moment.slots)


class _Budgeted(Controller):
    def __init__(self, policy: Any, env: Any, gamma: float) -> None:
        super().__init__(policy, None if getattr(policy, "normaliser", None) else env)  # it applies its own
        self._gamma = getattr(policy, "gamma", gamma)

    def __call__(self, observations: Batch, moment: Moment) -> Batch:
        if moment.time == 0:
            self._budgets = np.full(len(moment.slots), float(self._policy.budget))
        else:
            self._budgets[moment.slots] = (self._budgets[moment.slots] - moment.costs) / self._gamma
        return self._policy.act(self._wrappers.seen(observations), self._budgets[moment.slots])


def as_controller(policy: Any, env: Any, gamma: float) -> Controller | Policy:
    """Whatever `as_policy` takes, or one of the kinds that `estimate_return` lists."""
    if hasattr(policy, "budget") and hasattr(policy, "act"):
        return _Budgeted(policy, env, gamma)
    if hasattr(policy, "predict") and "episode_start" in inspect.signature(policy.predict).parameters:
        return _Recurrent(policy, env)
    if callable(policy) and hasattr(policy, "reset"):
        return _Resettable(policy, env)
    if callable(policy) and not takes_arguments(policy, 1) and takes_arguments(policy, 2):
        return _Timed(policy, env)
    return as_policy(policy, env)
