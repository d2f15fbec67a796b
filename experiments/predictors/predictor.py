"""`Predictor`, and its adapters for functions and for fitted learners."""

import inspect
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from gymnasium import spaces

from distlqr.agents.core import batches
from distlqr.agents.core.batches import Batch
from distlqr.analytic.atoms import Atoms

from .forms import read_atoms, takes_arguments
from .vec_wrappers import VecWrappers


class Predictor:
    """A critic as a function from the environment's own observations and actions to laws of the cost, in its units.

    An adapter defines `__call__`, and sets what it knows of the attributes.

    Attributes
    ----------
    gamma, rewards
        The critic's discount, and whether it speaks of returns.
    takes_actions
        False for a critic of states alone.
    distributional
        False for a critic of the mean, which gives one atom.
    policy, env
        The model whose policy it evaluates, and the environment that it was trained on.
    caveats
        Why it may not be of that policy's plain cost.
    prepare
        What is done to a user's prediction before it is checked.
    """

    gamma: float | None = None
    rewards = False
    takes_actions = True
    distributional = True
    policy: Any = None
    env: Any = None
    caveats: Sequence[str] = ()
    prepare: Callable[[Any], Any] = staticmethod(lambda prediction: prediction)

    def __call__(self, observations: Batch, actions: Batch = None) -> Atoms:
        """A law for each row: after that action, or else under the critic's policy. A discrete action is an integer."""
        raise NotImplementedError

    def every_action(self, observations: Batch, count: int) -> Atoms:
        """A law for each of `count` discrete actions of each observation in turn."""
        states, actions = np.indices((batches.size(observations), count)).reshape(2, -1)
        return self(batches.take(observations, states), actions)

    def meet(self, observation_space: spaces.Space[Any], action_space: spaces.Space[Any]) -> None:
        """Learn the spaces of the environment, or refuse them."""


class Function(Predictor):
    """A user's function. It gets observations as `wrappers` give them, and answers in the units of their rewards."""

    def __init__(self, predict: Callable[..., Any], rewards: bool, wrappers: VecWrappers) -> None:
        self._predict = predict
        self._wrappers = wrappers
        self.rewards = rewards
        if wrappers.normaliser is not None:
            self.caveats = [
                "predict was given observations as VecNormalize gives them, and its values were taken to be in the "
                "units of VecNormalize's rewards. The figures are in the environment's own units",
                *wrappers.doubt_of_units(),
            ]

    def __call__(self, observations: Batch, actions: Batch = None) -> Atoms:
        return self._ask(observations, () if actions is None else (actions,))

    def every_action(self, observations: Batch, count: int) -> Atoms:
        if not takes_arguments(self._predict, 1):
            raise self._wrong_arguments("with discrete actions the function must be predict(observations)")
        return self._ask(observations, (), count)

    def _ask(self, observations: Batch, actions: tuple[Batch, ...], count: int | None = None) -> Atoms:
        if actions and not takes_arguments(self._predict, 2):
            raise self._wrong_arguments("predict must take two arguments, as in predict(observations, actions)")
        prediction = self._predict(self._wrappers.seen(observations), *actions)
        atoms = read_atoms(self.prepare(prediction), batches.size(observations), count, self.rewards)
        return atoms.scaled(self._wrappers.reward_unit)

    def _wrong_arguments(self, need: str) -> ValueError:
        return ValueError(f"{need}, found the arguments {inspect.signature(self._predict)}")


class Learner(Predictor):
    """A fitted object with `predict`, such as a `TDCritic`. It meets a discrete state or action as a one-hot row.

    It may have `gamma`, `rewards` and `fixed_support`; and `input_sizes`, the widths of a state and of an action.
    `predict` stands in for its own.
    """

    def __init__(self, learner: Any, predict: Callable[..., Any] | None = None) -> None:
        self._learner = learner
        self._predict = predict or self._if_fitted
        self._sizes = list(getattr(learner, "input_sizes", (None, None)))
        self.gamma = own_gamma(learner)
        self.rewards = bool(getattr(learner, "rewards", False))
        self.takes_actions = self._sizes[1] != 0 and takes_arguments(learner.predict, 2)

    def __call__(self, observations: Batch, actions: Batch = None) -> Atoms:
        queries = [_one_hot(*each) for each in zip((observations, actions), self._sizes, strict=True)]
        return self.read(self._predict(*queries[: 1 if actions is None else 2]), batches.size(observations))

    def _if_fitted(self, *queries: Batch) -> Any:
        try:
            return self._learner.predict(*queries)
        except AttributeError as error:
            raise ValueError(f"the critic must be fitted first; its predict raised AttributeError: {error}") from error

    def read(self, prediction: Any, states: int) -> Atoms:
        """What its `predict` returned, with what it says of its sign and of its atoms."""
        atoms = read_atoms(self.prepare(prediction), states, rewards=self.rewards)
        fixed = getattr(self._learner, "fixed_support", None)
        return atoms if fixed is None else Atoms(atoms.values, atoms.weights, movable=not fixed)

    def every_action(self, observations: Batch, count: int) -> Atoms:
        self._sizes[1] = self._sizes[1] or count
        return super().every_action(observations, count)

    def meet(self, observation_space: spaces.Space[Any], action_space: spaces.Space[Any]) -> None:
        for index, space in enumerate((observation_space, action_space)):
            if isinstance(space, spaces.Discrete) and self._sizes[index] is None:
                self._sizes[index] = int(space.n)


def own_gamma(critic: Any) -> float | None:
    """The discount of a learner, or of the one that a method belongs to."""
    gamma = getattr(getattr(critic, "__self__", critic), "gamma", None)
    return float(gamma) if isinstance(gamma, Real) else None


def _one_hot(batch: Batch, size: int | None) -> Batch:
    if not size or size == 1 or not batches.is_discrete(batch):
        return batch
    if batch.min() < 0 or batch.max() >= size:
        raise ValueError(f"the critic takes one-hot rows of {size}, but was asked about {batch.min()} to {batch.max()}")
    return (batch[:, None] == np.arange(size)).astype(float)
