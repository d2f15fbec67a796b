"""Natively vectorised environments: every copy moves in one array operation."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from distlqr import EPISODE_STEPS
from distlqr.analytic import validation
from distlqr.analytic.validation import Array

from .single import HasDynamics, LQGEnv, LQREnv


class LQRVectorEnv(HasDynamics, VectorEnv[Array, Array, Array]):
    """`num_envs` copies of `LQREnv`, which takes the remaining arguments.

    `max_episode_steps=None` or `-1` removes the time limit, and a problem's horizon takes the place of the default one.
    A reset option holds one state, or one for each copy, and `options={"reset_mask": mask}` resets only some copies.
    """

    _single: ClassVar[type[LQREnv]] = LQREnv

    def __init__(
        self,
        num_envs: int = 1,
        *,
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **arguments: Any,
    ) -> None:
        self.num_envs = validation.count("num_envs", num_envs, 1)
        self._time_limit = np.inf
        if max_episode_steps not in (None, -1):
            self._time_limit = validation.count("max_episode_steps", max_episode_steps, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            validation.choice("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode))
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        single = self._single(**arguments)
        self._set_dynamics(single.dynamics)
        if self.problem.horizon is not None and max_episode_steps == EPISODE_STEPS:
            self._time_limit = np.inf
        self.single_observation_space = single.observation_space
        self.single_action_space = single.action_space
        self.observation_space = batch_space(single.observation_space, num_envs)
        self.action_space = batch_space(single.action_space, num_envs)
        self._state: Array | None = None
        self._steps = np.zeros(num_envs, np.int64)
        self._ended = np.zeros(num_envs, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=_shared_seed(seed))
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, found {mask.dtype} of shape {mask.shape}")
        if self._state is None and not mask.all():
            raise ResetNeeded("the first reset must cover every copy")
        fresh = self.dynamics.reset(self.np_random, self.num_envs, options)
        self._state = fresh if self._state is None else np.where(mask, fresh, self._state)
        self._steps[mask] = 0
        self._ended[mask] = False
        return self.dynamics.observe(self._state), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if self._state is None or (self.autoreset_mode == AutoresetMode.DISABLED and self._ended.any()):
            raise ResetNeeded("call reset before step; with autoreset disabled, reset ended copies by reset_mask")
        actions = self.dynamics.actions(actions, (self.num_envs,))
        state, rewards, truncated = self.dynamics.step(self.np_random, self._state, actions)
        self._steps += 1
        terminated = self.dynamics.at_horizon(state)
        truncated = (truncated | (self._steps >= self._time_limit)) & ~terminated
        infos: dict[str, Any] = {}
        if self._ended.any():  # copies that ended on the last step start again, and their action is ignored
            self._restart(state, self._ended)
            rewards[self._ended] = 0.0
            terminated[self._ended] = truncated[self._ended] = False
        ended = terminated | truncated
        if self.autoreset_mode != AutoresetMode.SAME_STEP:
            self._ended = ended
        elif ended.any():
            final_observations = np.full(self.num_envs, None, object)
            observations = self.dynamics.observe(state)
            for i in np.flatnonzero(ended):
                final_observations[i] = observations[i]
            infos = {
                "final_obs": final_observations,
                "_final_obs": ended.copy(),
                "final_info": {},
                "_final_info": ended.copy(),
            }
            self._restart(state, ended)
        self._state = state
        return self.dynamics.observe(state), rewards, terminated, truncated, infos

    def _restart(self, state: Array, mask: Array) -> None:
        state[:, mask] = self.dynamics.reset(self.np_random, int(mask.sum()), {})
        self._steps[mask] = 0


class LQGVectorEnv(LQRVectorEnv):
    """`num_envs` copies of `LQGEnv`."""

    _single = LQGEnv


def _shared_seed(seed: int | Sequence[int | None] | None) -> int | None:
    """One seed for the generator that all copies share, made from theirs. It is None if all of theirs are."""
    if seed is None or isinstance(seed, int | np.integer):
        return None if seed is None else validation.count("seed", seed)
    given = [validation.count("a seed", each) for each in seed if each is not None]
    return int(np.random.SeedSequence(given).generate_state(1)[0]) if given else None
