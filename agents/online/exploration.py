"""How agents explore: by noise on a Box of actions, or by a share of random Discrete ones."""

import warnings
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.noise import ActionNoise, NormalActionNoise, VectorizedActionNoise

from distlqr.agents.core.arrays import Array

from .algorithm import DistributionalAlgorithm
from .observations import can_encode

_STRETCH = 12  # steps
_CALM = 0.15  # times the deviation
_CALM_SHARE = 0.5  # less helps the actor a little, and blurs the critic


class VariedNoise(NormalActionNoise):
    """Normal noise times a factor between 0.05 and 1, which is drawn afresh for each stretch of steps.

    The actor learns most from wide stretches. The critic needs calm ones, which show the states and actions of the
    policy that it is asked about.
    """

    _factor = 1.0
    _left = 0

    def __call__(self) -> Array:
        if self._left == 0:
            self._factor = self._draw_factor()
            self._left = _STRETCH
        self._left -= 1
        return np.asarray(self._factor * super().__call__())

    def _draw_factor(self) -> float:
        # Stable-Baselines3 seeds the global generator, and its own noises draw from that.
        return np.random.uniform(0.05, 1)  # noqa: NPY002


class SometimesCalmNoise(VariedNoise):
    """Half of the stretches are calm. The others are so wide that over all of them the deviation is as given."""

    def _draw_factor(self) -> float:
        wide = np.sqrt((1 - _CALM_SHARE * _CALM**2) / (1 - _CALM_SHARE))
        return _CALM if np.random.uniform() < _CALM_SHARE else float(wide)  # noqa: NPY002


class NoisyActor(DistributionalAlgorithm):
    """Adds noise of the size `exploration` to the actions of its policy's `actor`."""

    policy: Any
    exploration: float
    _noise_class: ClassVar[type[NormalActionNoise]]
    _own_noise: ActionNoise | None = None  # the `action_noise` that was made from `exploration`
    _noise_size = 0.0  # the `exploration` that it was made from
    _for_discrete = "DistributionalDQN, or C51, QRDQN, IQN or FQF"

    def _check_spaces(self, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
        if not isinstance(observations, spaces.Box) or not isinstance(actions, spaces.Box):
            advice = ""
            if isinstance(actions, spaces.Discrete):
                advice = f"; for discrete actions use {self._for_discrete}"
            raise ValueError(
                f"the observation and action spaces must be Boxes, found {observations} and {actions}{advice}"
            )
        if not actions.shape:
            raise ValueError(f"Stable-Baselines3 cannot add noise to an action of shape (); give {actions} shape (1,)")
        if not actions.is_bounded() or (actions.low >= actions.high).any():
            raise ValueError(
                f"the action space must be bounded, with finite low < high; found the unbounded or empty {actions}"
            )

    def _setup_model(self) -> None:
        super()._setup_model()
        self._derive_noise()
        self.actor = self.policy.actor

    def _prepare_call(self, steps: int, reset_num_timesteps: bool) -> None:
        super()._prepare_call(steps, reset_num_timesteps)
        self._derive_noise()
        # Exploration and the actor's steps are shares of the box. Only the environment can tell that it is too wide.
        if self.env is not None and self.env.has_attr("box_warning"):
            (text,) = self.env.get_attr("box_warning", 0)
            if text:
                warnings.warn(text, stacklevel=3)

    def _derive_noise(self) -> None:
        """Fit `action_noise` to the present `exploration` and number of environments."""
        if not 0 <= self.exploration < np.inf:
            raise ValueError(f"exploration must be finite and 0 or more, found {self.exploration}")
        if self._noise_is_derived() and (self.action_noise is None or self._noise_size != self.exploration):
            zero = np.zeros(self.action_space.shape or ())
            self._own_noise = self._noise_class(zero, zero + self.exploration) if self.exploration else None
            self.action_noise = self._own_noise
            self._noise_size = self.exploration
        elif isinstance(self.action_noise, VectorizedActionNoise) and self.action_noise.n_envs != self.n_envs:
            self.action_noise = self.action_noise.base_noise

    def _noise_is_derived(self) -> bool:
        noise = getattr(self.action_noise, "base_noise", self.action_noise)
        return noise is None or noise is self._own_noise

    def _excluded_save_params(self) -> list[str]:
        derived = ["actor", "_own_noise", "_noise_size"]
        if self._noise_is_derived():
            derived.append("action_noise")
        return [*super()._excluded_save_params(), *derived]


class EpsilonGreedy(DistributionalAlgorithm):
    """Takes a random Discrete action with a chance that falls from 1 to `exploration`."""

    exploration: float
    exploration_steps: int
    _for_boxes = "DistributionalActorCritic, SplitActorCritic, D4PG, QRD4PG, IQND4PG or SDPG"

    @property
    def exploration_rate(self) -> float:
        """The present chance of a random action."""
        steps = self._earlier_steps + self.num_timesteps
        remaining = 1 - steps / self.exploration_steps if steps < self.exploration_steps else 0.0
        return self.exploration + (1 - self.exploration) * remaining

    def predict(
        self,
        observation: Any,
        state: tuple[Array, ...] | None = None,
        episode_start: Array | None = None,
        deterministic: bool = False,
    ) -> tuple[Array, tuple[Array, ...] | None]:
        """The greedy actions. Unless `deterministic`, each is random with the chance `exploration_rate`."""
        actions, state = self.policy.predict(observation, state, episode_start, deterministic)
        if deterministic:
            return actions, state
        assert isinstance(self.action_space, spaces.Discrete)
        explores = torch.rand(actions.shape, generator=self._rng).numpy() < self.exploration_rate
        random = torch.randint(int(self.action_space.n), actions.shape, generator=self._rng).numpy()
        return np.where(explores, self.action_space.start + random, actions), state

    def _check_spaces(self, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
        if not can_encode(observations) or not isinstance(actions, spaces.Discrete):
            advice = ""
            if isinstance(actions, spaces.Box):
                advice = f"; for Box actions use {self._for_boxes}"
            raise ValueError(
                "a DQN needs Discrete actions, and observations that are Box, Discrete, MultiDiscrete, MultiBinary or "
                f"a Dict of those; found {actions} and {observations}{advice}"
            )

    def _setup_model(self) -> None:
        if self.action_noise is not None:
            raise ValueError("action_noise is for Box actions; a DQN explores by exploration and exploration_steps")
        super()._setup_model()
        if not 0 <= self.exploration <= 1:
            raise ValueError(f"exploration is a chance, so it must be in [0, 1]; found {self.exploration}")
        if not isinstance(self.exploration_steps, Integral) or self.exploration_steps < 0:
            raise ValueError(f"exploration_steps must be a whole number, 0 or more; found {self.exploration_steps!r}")

    def _on_step(self) -> None:
        self.logger.record("rollout/exploration_rate", self.exploration_rate)
