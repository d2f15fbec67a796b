"""What the two agents share: exploring with budgets, the critic's update, and the policy for a level."""

import copy
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import torch
from numpy.typing import ArrayLike
from stable_baselines3.common.type_aliases import GymEnv, ReplayBufferSamples
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize
from torch import Tensor

from distlqr.agents.core import batches
from distlqr.agents.core.arrays import Array
from distlqr.agents.core.risk import CVaR
from distlqr.agents.heads.network import descend
from distlqr.agents.online import DEFAULTS, Options, TDAlgorithm, encode

from .policy import LARGEST, ExcessPolicy

_EXPLORED_LEVELS = (0.0, 0.5, 0.8, 0.9, 0.95, 0.98)
_CHUNK = 8192  # observations at once


@dataclass(frozen=True, eq=False)
class LearnedPolicy:
    """An episode starts with `budget`, and after each step `budgets = (budgets + rewards) / gamma`.

    Observations and rewards are the environment's own. `normaliser` is the model's `VecNormalize`, if it has one.
    """

    level: float
    gamma: float
    budget: float
    normaliser: VecNormalize | None = field(repr=False)
    _policy: ExcessPolicy = field(repr=False)

    def act(self, observations: Any, budgets: ArrayLike) -> Array:
        """An action for each observation and budget of a batch."""
        seen = observations if isinstance(observations, dict) else np.asarray(observations)
        if not self._policy.is_vectorized_observation(seen):
            raise ValueError("observations must be a batch, found a single one; BudgetWrapper plays one episode")
        count = batches.size(seen)
        if np.shape(budgets) not in ((), (count,)) or np.isnan(budgets).any():
            raise ValueError(f"budgets must be numbers of shape ({count},), found {budgets!r:.60}")
        held = np.broadcast_to(budgets, count).clip(-LARGEST, LARGEST)
        seen = seen if self.normaliser is None else self.normaliser.normalize_obs(seen)
        actions = []
        for first in range(0, count, _CHUNK):
            rows = slice(first, first + _CHUNK)
            with self._policy.holding(held[rows]):
                actions.append(self._policy.predict(batches.take(seen, rows))[0])
        return np.concatenate(actions)


class BudgetAlgorithm(TDAlgorithm):
    """Learns the least excess over every budget at once. Each episode of training follows a random level's policy."""

    policy: ExcessPolicy
    _starting: Array  # for each environment, whether its episode is about to start
    _budgets: Array
    _defaults: ClassVar[Options] = {
        **DEFAULTS,
        "learning_rate": LinearSchedule(5e-3, 5e-5, 1.0),
        "tau": 0.05,
        "train_freq": 8,
    }
    _cpu_only = True
    _rescale_every = 250

    def __init__(self, policy: str | type[ExcessPolicy], env: GymEnv | str | None, options: Options) -> None:
        given: dict[str, Any] = dict(options)
        risk = given.pop("risk", None)
        risk_level = given.pop("risk_level", 0.0)
        super().__init__(policy, env, risk, risk_level, given)  # type: ignore[arg-type]

    def budget_policy(self, level: float = 0.95, start: Any = None) -> LearnedPolicy:
        """The policy for the least CVaR of the whole cost at `level`. Further training does not change it.

        It is for episodes that start as the last 256 of training did, or from `start`: an observation, or a batch of
        equally likely ones, as `predict` takes them. At level 0 it is `predict`'s own, which is risk-neutral.
        """
        if not 0 <= level < 1:
            raise ValueError(f"level must be in [0, 1), found {level}")
        self._warn_if_untrained("budget_policy")
        starts = None if start is None else encode(self.observation_space, self._observations(start)[0])
        (budget,) = self.policy.first_budgets([level], starts)
        return LearnedPolicy(level, self.gamma, float(budget), *copy.deepcopy((self._vec_normalize_env, self.policy)))

    def _update(self, batch: ReplayBufferSamples) -> dict[str, Tensor]:
        policy = self.policy
        critic = policy.critic
        if self._n_updates % self._rescale_every == 0:
            self._first_budgets = policy.first_budgets(_EXPLORED_LEVELS)
        with torch.no_grad():
            following = encode(self.observation_space, batch.next_observations)
            least = policy.excesses(following, self._rng, target=True).amin(dim=1)
        inputs = policy.critic_inputs(batch.observations, batch.actions)
        costs, discounts = self._costs_and_discounts(batch)
        loss = critic.loss(inputs, costs, discounts, least) + 0 * costs.sum()  # a clamp would hide an infinite cost
        descend(policy.critic_optimizer, loss, "critic")
        with torch.no_grad():
            torch._foreach_lerp_(list(critic.target.parameters()), list(critic.online.parameters()), self.tau)
        return {"critic": loss}

    def _sample_action(self, *arguments: Any, **keywords: Any) -> tuple[Array, Array]:
        if self._starting.any():
            observations = self.policy.obs_to_tensor(self._last_obs)[0]  # type: ignore[arg-type]
            self.policy.note_starts(encode(self.observation_space, observations)[self._starting])
            drawn = torch.randint(len(_EXPLORED_LEVELS), (self.n_envs,), generator=self._rng).numpy()
            self._budgets = np.where(self._starting, self._first_budgets[drawn], self._budgets)
        with self.policy.holding(self._budgets):
            return super()._sample_action(*arguments, **keywords)

    def _store_transition(self, buffer: Any, action: Any, obs: Any, reward: Array, dones: Array, infos: Any) -> None:
        super()._store_transition(buffer, action, obs, reward, dones, infos)
        earned = reward if self._vec_normalize_env is None else self._vec_normalize_env.get_original_reward()
        self._budgets = ((self._budgets + earned) / self.gamma).clip(-LARGEST, LARGEST)
        self._starting = np.array(dones, bool)

    def _prepare_call(self, steps: int, reset_num_timesteps: bool) -> None:
        super()._prepare_call(steps, reset_num_timesteps)
        self._first_budgets = self.policy.first_budgets(_EXPLORED_LEVELS)
        if reset_num_timesteps or self._last_obs is None:  # the environment is about to be reset
            self._starting = np.ones(self.n_envs, bool)

    def _check_risk(self, risk: CVaR) -> None:
        super()._check_risk(risk)
        if risk.level:
            raise ValueError(f"one training of {type(self).__name__} serves every level: give it to budget_policy")

    def _setup_model(self) -> None:
        if not issubclass(self.policy_class, self.policy_aliases["MlpPolicy"]):
            raise ValueError(f"this model has a {self.policy_class.__name__}, so it is no {type(self).__name__}")
        if self.gamma == 0:
            raise ValueError("a budget is divided by gamma, so gamma must be above 0")
        super()._setup_model()
        self._starting = np.zeros(self.n_envs, bool)
        self._budgets = np.full(self.n_envs, -LARGEST)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_starting", "_budgets", "_first_budgets"]

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "policy.critic_optimizer"], []
