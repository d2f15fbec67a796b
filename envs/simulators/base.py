"""An environment as pure functions of states, actions and uniform draws, for many copies at once.

A simulator uses only operations that IEEE 754 rounds exactly: no `exp`, no `sin`, no sum whose order could vary. So the
same draws give the same episodes, bit for bit, on any processor, and there is no rounding error to amplify.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from distlqr.analytic.validation import Array
from distlqr.envs.rollouts import Step

Uniforms = Callable[[int], Array]  # gives that many draws from [0, 1)


def raw_uniforms(seed: Sequence[int]) -> Uniforms:
    """Draws from PCG64's raw stream, which is the only one that NumPy promises to keep."""
    bits = np.random.PCG64(list(seed))
    return lambda count: (bits.random_raw(count) >> np.uint64(11)) * 2.0**-53


class Simulator(ABC):
    """States and actions have a row for each copy."""

    gamma: float
    epsilon = 0.0  # the chance that the evaluated policy takes a random action

    @abstractmethod
    def start(self, count: int, uniforms: Uniforms) -> Array: ...

    @abstractmethod
    def step(self, states: Array, actions: Array, uniforms: Uniforms) -> tuple[Array, Array, Array]:
        """The next states, the costs, and whether each episode terminated."""

    @abstractmethod
    def policy(self, states: Array) -> Array:
        """The evaluated policy's actions, where it takes no random one."""

    @abstractmethod
    def random_actions(self, count: int, uniforms: Uniforms) -> Array: ...

    def act(self, states: Array, epsilon: float, uniforms: Uniforms) -> Array:
        """The actions of `policy`, each replaced by a random one with the chance `epsilon`."""
        if not epsilon:
            return self.policy(states)
        explores = uniforms(len(states))[:, None] < epsilon
        return np.where(explores, self.random_actions(len(states), uniforms), self.policy(states))

    def state_rows(self, states: Array) -> Array:
        """States as a critic meets them."""
        return states

    def action_rows(self, actions: Array) -> Array:
        return actions

    def episodes(self, epsilon: float, copies: int, steps: int, uniforms: Uniforms) -> Iterator[tuple[Step, Array]]:
        """As `rollouts.episodes`, under `act`. A copy whose episode has terminated stays where it was."""
        states = self.start(copies, uniforms)
        ended = np.zeros(copies, bool)
        for _ in range(steps):
            actions = self.act(states, epsilon, uniforms)
            next_states, costs, terminated = self.step(states, actions, uniforms)
            step = Step(states, actions, np.where(ended, 0, -costs), next_states)
            ended = ended | terminated
            yield step, ended
            states = np.where(ended[:, None], states, next_states)

    def sampled_costs(self, state: Array, action: Array, draws: int, uniforms: Uniforms, neglected: float) -> Array:
        """Discounted costs from one state and first action. Rollouts stop once the discount is under `neglected`."""
        totals = np.zeros(draws)
        running = np.arange(draws)
        states = np.tile(state, (draws, 1))
        actions = np.tile(action, (draws, 1))
        discount = 1.0
        while discount > neglected and len(running):
            states, costs, terminated = self.step(states, actions, uniforms)
            totals[running] += discount * costs
            if terminated.any():
                running = running[~terminated]
                states = states[~terminated]
            actions = self.act(states, self.epsilon, uniforms)
            discount *= self.gamma
        return totals
