"""Check the transitions that a model really gets against the plant, whatever wrappers lie between them."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from distlqr.agents.online import DistributionalAlgorithm
from distlqr.analytic.law import dkw
from distlqr.analytic.noise import draw
from distlqr.analytic.validation import Array
from distlqr.envs.rollouts import Step
from distlqr.experiments.tasks import LinearTask

_ROUNDING = 1e-4  # generous for float32
_RECENT = 5000  # steps in which clipping is looked for
_NOISE_DRAWS = 20_000
_NOISE_EVERY = 250
_FALSE_ALARM = 1e-9
_ADVICE = "Remove the wrapper that does it. One VecNormalize can be undone, and so can the factor given as reward_scale"


class TransitionCheck:
    """Our environments keep their `last_step` for comparison. Any other is held to the problem's equations."""

    def __init__(self, model: BaseAlgorithm, task: LinearTask, reward_scale: float) -> None:
        self._task = task
        self._reward_scale = reward_scale
        envs: Any = model.get_env()
        self._envs = envs
        self._normaliser = model.get_vec_normalize_env()
        self._replays = isinstance(model, OffPolicyAlgorithm)
        self._unclipped = isinstance(model, DistributionalAlgorithm)  # our agents replay the task's own rewards
        self._recorded = self._envs.has_attr("last_step")
        self._observations = self._unnormalised(model._last_obs)  # noqa: SLF001 - the model has no other way to tell
        self._recent: deque[Step] = deque(maxlen=max(1, _RECENT // self._envs.num_envs))
        self._steps = 0

    def step(self, found: Mapping[str, Any]) -> None:
        """Check the step that a callback's `locals` describe."""
        ended = np.asarray(found["dones"], bool)
        next_observations = np.array(found["new_obs"], float)
        for i in np.flatnonzero(ended):
            info = found["infos"][i]
            if not info.get("TimeLimit.truncated") or info.get("terminal_observation") is None:
                self._refuse("episodes terminate, while the plant's are only ever cut short and their cost goes on")
            next_observations[i] = info["terminal_observation"]
        actions = np.array(found.get("clipped_actions", found["actions"]), float)
        got = Step(self._observations, actions, np.array(found["rewards"], float), next_observations)
        self._observations = self._unnormalised(found["new_obs"])
        if self._recorded:
            plant = Step(*map(np.array, zip(*self._envs.get_attr("last_step"), strict=True)))
            self._compare_with_record(got, plant)
        else:
            plant = self._by_the_equations(got, ended)
        self._compare_rewards(got.reward, self._reward_scale * plant.reward)
        self._recent.append(plant)
        self._steps += 1
        if not self._recorded and self._steps % _NOISE_EVERY == 0:
            self._compare_noise()

    def caveats(self) -> list[str]:
        """What was seen that biases the model without making its scores meaningless."""
        notes = []
        normaliser = self._normaliser
        if not self._recorded and self._task.observation == "estimate":
            notes.append("the environment is not one of distlqr's and hides its state, so its steps were not checked")
        if normaliser is None or not self._recent:
            return notes
        steps = self._stacked()
        sizes = {
            "rewards": np.abs(normaliser.normalize_reward(self._reward_scale * steps.reward)),
            "observations": np.abs(self._normalised(steps.observation)).max(axis=1),
        }
        limits = {
            "rewards": normaliser.clip_reward if normaliser.norm_reward and not self._unclipped else np.inf,
            "observations": normaliser.clip_obs if normaliser.norm_obs else np.inf,
        }
        for name, size in sizes.items():
            if share := np.mean(size >= np.float32(limits[name])):
                notes.append(f"VecNormalize clips {100 * share:.2g}% of the recent {name}, which biases the critic")
        return notes

    def _compare_with_record(self, got: Step, plant: Step) -> None:
        if _differ(got.next_observation, self._normalised(plant.next_observation)):
            self._refuse("the observations are not the plant's, as under an ObservationWrapper or a second normaliser")
        if _differ(got.observation, plant.observation):
            self._refuse("the plant steps from other observations than the model acts on, as when actions are repeated")
        if _differ(got.action, plant.action):
            self._refuse("the plant gets other actions than the model's, as when a wrapper rescales the actions")

    def _compare_rewards(self, got: Array, expected: Array) -> None:
        pairs = [(got, expected)]
        if (normaliser := self._normaliser) is not None:
            pairs = [(got, normaliser.normalize_reward(expected))]
            if self._replays:  # a replay buffer takes its rewards from inside the normaliser
                pairs.append((normaliser.get_original_reward(), expected))
        for rewards, wanted in pairs:
            if _differ(rewards, wanted):
                i = np.abs(rewards - wanted).argmax()
                self._refuse(f"the rewards differ: the model gets {rewards[i]:.6g} where {wanted[i]:.6g} is due")

    def _by_the_equations(self, got: Step, ended: Array) -> Step:
        """The step in the plant's units, with the reward that the problem gives it."""
        next_observations = np.where(ended[:, None], np.nan, self._observations)
        if _differ(got.next_observation[~ended], self._normalised(next_observations[~ended])):
            self._refuse("the observations are changed outside VecNormalize")
        if self._task.observation == "estimate":
            rewards = got.reward if self._normaliser is None else self._normaliser.get_original_reward()
            return Step(got.observation, got.action, rewards / self._reward_scale, next_observations)
        problem = self._task.problem
        costs = problem.stage_cost(got.observation[:, : problem.state_dim], got.action)
        return Step(got.observation, got.action, -costs, next_observations)

    def _compare_noise(self) -> None:
        """Each coordinate of `x' - A x - B u` must have the noise's law, within the DKW band."""
        problem = self._task.problem
        steps = self._stacked()
        whole = np.isfinite(steps.next_observation).all(axis=1)
        if self._task.observation == "estimate" or not whole.any():
            return
        x, next_observations = (
            each[whole, : problem.state_dim] for each in (steps.observation, steps.next_observation)
        )
        residuals = next_observations - x @ problem.A.T - steps.action[whole] @ problem.B.T
        draws = np.sort(draw(problem.noise, np.random.default_rng(0), _NOISE_DRAWS), axis=0)
        band = dkw(len(residuals), _FALSE_ALARM) + dkw(_NOISE_DRAWS, _FALSE_ALARM)
        ranks = np.arange(len(residuals)) / len(residuals)
        slack = _ROUNDING * np.abs(next_observations).max(axis=0)
        for i, found in enumerate(np.sort(residuals, axis=0).T):
            below = draws[:, i].searchsorted(found - slack[i], "left") / _NOISE_DRAWS
            up_to = draws[:, i].searchsorted(found + slack[i], "right") / _NOISE_DRAWS
            if (below - ranks).max() > band or (ranks - up_to).max() > band:
                self._refuse(f"the next observations do not follow the problem's dynamics and noise in coordinate {i}")

    def _stacked(self) -> Step:
        return Step(*map(np.concatenate, zip(*self._recent, strict=True)))

    def _normalised(self, observations: Array) -> Array:
        return observations if self._normaliser is None else np.asarray(self._normaliser.normalize_obs(observations))

    def _unnormalised(self, latest: Any) -> Array:
        return np.array(latest if self._normaliser is None else self._normaliser.get_original_obs(), float)

    def _refuse(self, difference: str) -> None:
        layers = []
        envs = self._envs
        while hasattr(envs, "venv"):
            layers.append(type(envs).__name__)
            envs = envs.venv
        if envs.has_attr("unwrapped"):
            layers.append(envs.env_method("__str__", indices=[0])[0])
        stack = " around ".join(layers)
        raise ValueError(f"the model cannot be scored: {difference}. It learns from {stack}. {_ADVICE}")


def _differ(found: Array, expected: Array) -> bool:
    """Whether the gap is more than rounding. NaN is left to the learner's own errors."""
    if found.shape != expected.shape:
        return True
    return bool(np.abs(found - expected).max(initial=0) > _ROUNDING * np.abs(expected).max(initial=0) + 1e-30)
