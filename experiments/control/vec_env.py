"""Our vector environments, for Stable-Baselines3."""

from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecMonitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from distlqr.analytic import Problem, as_problem, validation
from distlqr.analytic.validation import Array
from distlqr.envs import LQRVectorEnv
from distlqr.envs.rollouts import Step
from distlqr.experiments.settings import PROBLEM


def make_vec_env(
    problem: Problem | str | Path = PROBLEM,
    n_envs: int = 1,
    *,
    discrete: bool = False,
    seed: int | None = None,
    env_kwargs: dict[str, Any] | None = None,
    **arguments: Any,
) -> VecEnv:
    """`n_envs` copies of a plant that all move in one array operation, with episode statistics.

    They are of `distlqr/LQR-v0`, of `distlqr/LQG-v0` if the problem has an output matrix, or with `discrete` of
    `distlqr/DiscreteLQR-v0`. `arguments` go to that environment, `max_episode_steps` included, and so do
    `env_kwargs`, as in Stable-Baselines3. The copies share one generator, and one set of attributes.
    """
    if twice := arguments.keys() & (env_kwargs or {}):
        raise ValueError(f"{min(twice)} is given both by itself and in env_kwargs; give it once")
    arguments |= env_kwargs or {}
    if "problem" in arguments and problem != PROBLEM:
        raise ValueError("problem is given both by itself and in env_kwargs; give it once")
    problem = arguments.pop("problem", problem)
    if "gamma" in arguments:
        raise ValueError(
            "gamma belongs to the problem: pass preset(name).replace(gamma=...), and give the agent the same"
        )
    name = "DiscreteLQR" if discrete else "LQR" if as_problem(problem).C is None else "LQG"
    copies: Any = gymnasium.make_vec(
        f"distlqr/{name}-v0",
        validation.count("n_envs", n_envs, 1),
        "vector_entry_point",
        problem=problem,
        autoreset_mode=AutoresetMode.SAME_STEP,
        **arguments,
    )
    envs = VecMonitor(_Copies(copies))
    if seed is not None:
        envs.seed(validation.count("seed", seed))
    return envs


class ScaledRewards(VecEnvWrapper):
    def __init__(self, venv: VecEnv, scale: float) -> None:
        super().__init__(venv)
        self._scale = scale

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, self._scale * rewards, dones, infos


class _Copies(VecEnv):
    def __init__(self, copies: LQRVectorEnv) -> None:
        self._copies = copies
        self._observations = self._actions = np.zeros(0)
        self._last_step: Step | None = None
        super().__init__(copies.num_envs, copies.single_observation_space, copies.single_action_space)

    def reset(self) -> Array:
        # Options are given for each copy, and the vector environment takes each of them as one array.
        names = {name for each in self._options for name in each}
        if any(each.keys() != names for each in self._options):
            raise ValueError(f"every copy must get the same reset options, found {self._options}")
        options = {name: np.array([np.atleast_1d(each[name]) for each in self._options]) for name in names}
        self._observations = self._copies.reset(seed=self._seeds, options=options)[0]
        self._reset_seeds()
        self._reset_options()
        return self._observations.copy()

    def step_async(self, actions: Array) -> None:
        self._actions = np.array(actions)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, found = self._copies.step(self._actions)
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": ended} for ended in truncated.tolist()]
        next_observations = observations.copy()
        dones = terminated | truncated
        for i in np.flatnonzero(dones):
            next_observations[i] = infos[i]["terminal_observation"] = found["final_obs"][i]
        self._last_step = Step(self._observations, self._actions, rewards, next_observations)
        self._observations = observations
        return observations.copy(), rewards.astype(np.float32), dones, infos

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        chosen = self._get_indices(indices)
        if attr_name == "last_step":
            last = self._last_step
            return [last and Step(*(column[i] for column in last)) for i in chosen]
        return [getattr(self._copies, attr_name) for _ in chosen]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError(f"the copies share their attributes, so {attr_name} cannot be set for some alone")
        setattr(self._copies, attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        """Calls the vector environment's method once, for all the copies."""
        if method_name in ("reset", "step"):
            raise ValueError(f"the copies move together, so call {method_name} on the VecEnv itself")
        result = getattr(self._copies, method_name)(*arguments, **keywords)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        self._copies.close()
