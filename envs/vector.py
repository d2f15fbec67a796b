"""Natively vectorised environments: every copy moves in one array operation."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from distlqr import EPISODE_STEPS
from distlqr.aliases import ReadsOldPickles
from distlqr.analytic import validation
from distlqr.analytic.validation import Array

from .single import LQGEnv, LQREnv


class LQRVectorEnv(ReadsOldPickles, VectorEnv[Array, Array, Array]):
    """`num_envs` copies of `LQREnv`, which takes the remaining arguments.

    `max_episode_steps=None` or `-1` removes the time limit. A reset option holds one state, or one for each copy, and
    `options={"reset_mask": mask}` resets only some copies.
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
        self.dynamics, self.problem = single.dynamics, single.problem
        self.action_limit, self.state_limit = single.action_limit, single.state_limit
        self.observation_mode, self.L = single.observation_mode, single.L
        self.single_observation_space, self.single_action_space = single.observation_space, single.action_space
        self.observation_space = batch_space(single.observation_space, num_envs)
        self.action_space = batch_space(single.action_space, num_envs)
        self._state: Array | None = None
        self._steps, self._ended = np.zeros(num_envs, np.int64), np.zeros(num_envs, bool)

    @property
    def box_warning(self) -> str | None:
        """Says so if the action box is far too wide to learn in. Our agents and the callback pass it on."""
        return self.dynamics.box_warning()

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
        self._steps[mask], self._ended[mask] = 0, False
        return self.dynamics.observe(self._state), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        ended, waiting = self._ended, self._ended.any()
        if self._state is None or (waiting and self.autoreset_mode == AutoresetMode.DISABLED):
            raise ResetNeeded("call reset before step; with autoreset disabled, reset ended copies by reset_mask")
        actions = self.dynamics.actions(actions, (self.num_envs,))
        state, rewards, truncated = self.dynamics.step(self.np_random, self._state, actions)
        self._steps += 1
        truncated |= self._steps >= self._time_limit
        infos: dict[str, Any] = {}
        if waiting:
            self._restart(state, ended)
            rewards[ended], truncated[ended] = 0.0, False
        if self.autoreset_mode != AutoresetMode.SAME_STEP:
            self._ended = truncated.copy()
        elif truncated.any():
            final, last = np.full(self.num_envs, None, object), self.dynamics.observe(state)
            for i in np.flatnonzero(truncated):
                final[i] = last[i]
            infos = {
                "final_obs": final,
                "_final_obs": truncated.copy(),
                "final_info": {},
                "_final_info": truncated.copy(),
            }
            self._restart(state, truncated)
        self._state = state
        return self.dynamics.observe(state), rewards, np.zeros(self.num_envs, bool), truncated, infos

    def _restart(self, state: Array, mask: Array) -> None:
        state[:, mask] = self.dynamics.reset(self.np_random, int(mask.sum()), {})
        self._steps[mask] = 0


class LQGVectorEnv(LQRVectorEnv):
    """`num_envs` copies of `LQGEnv`."""

    _single = LQGEnv


def _shared_seed(seed: int | Sequence[int | None] | None) -> int | None:
    """The copies share one generator, so their seeds make one together. If all are None it goes on unseeded."""
    if seed is None or isinstance(seed, int | np.integer):
        return None if seed is None else validation.count("seed", seed)
    given = [validation.count("a seed", each) for each in seed if each is not None]
    return int(np.random.SeedSequence(given).generate_state(1)[0]) if given else None
