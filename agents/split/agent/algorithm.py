"""The agent's exploration, its updates, and which transitions they learn from."""

from typing import Any, ClassVar, Unpack

import numpy as np
import torch
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv
from stable_baselines3.common.utils import LinearSchedule

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.risk import CVaR
from distlqr.agents.online import DEFAULTS, ActorCritic, Options, replay
from distlqr.agents.split.settings import AGENT_MEAN

from .critic import Rows
from .policies import SplitLinearPolicy, SplitMlpPolicy

_USED = 0.9  # the newest share of the buffer; the rest is mostly of the warm-up, far from where the policy goes
_SOLVE_GROWTH = 0.1  # solve again after this share more updates
_LEAST_SOLVE_GAP = 12
_MOST_SOLVE_GAP = 1000
_CALMEST = 0.05
_STRETCH = 12  # steps


class VariedNoise(NormalActionNoise):
    """Normal noise times a factor between 0.05 and 1, which is drawn afresh for each stretch of steps.

    The actor learns most from wide stretches. The critic needs calm ones, which show the states and actions of the
    policy that it is asked about.
    """

    _factor = 1.0
    _left = 0

    def __call__(self) -> Array:
        if self._left == 0:
            # Stable-Baselines3 seeds the global generator, and its own noises draw from that.
            self._factor = np.random.uniform(_CALMEST, 1)  # noqa: NPY002
            self._left = _STRETCH
        self._left -= 1
        return np.asarray(self._factor * super().__call__())


class SplitActorCritic(ActorCritic):
    """A deterministic actor with the `split` critic: a mean, solved by least-squares TD, and the law around it.

    It runs on the CPU, with targets of one step and `gamma` below 1. By default each environment brings one update in
    eight steps.

    Parameters
    ----------
    policy
        `"MlpPolicy"` or `"LinearPolicy"`.
    risk, risk_level
        As for `DistributionalActorCritic`.
    exploration
        The largest deviation of the Gaussian action noise, as a share of half the box, unless `action_noise` is given.
        Each stretch of steps draws its own, from a twentieth of this up.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {
        "MlpPolicy": SplitMlpPolicy,
        "LinearPolicy": SplitLinearPolicy,
    }
    policy: SplitMlpPolicy
    _noise_class = VariedNoise
    _defaults: ClassVar[Options] = {
        **DEFAULTS,
        "learning_rate": LinearSchedule(AGENT_MEAN.learning_rate, AGENT_MEAN.learning_rate / 100, 1.0),
        "batch_size": AGENT_MEAN.batch_size,
        "tau": 0.1,
        "train_freq": 8,
        "gradient_steps": None,  # type: ignore[typeddict-item]
    }

    def __init__(
        self,
        policy: str | type[SplitMlpPolicy],
        env: GymEnv | str | None,
        *,
        risk: CVaR | None = None,
        risk_level: float = 0.0,
        exploration: float = 0.55,
        _init_setup_model: bool = True,
        **options: Unpack[Options],
    ) -> None:
        if "head" in options:
            raise TypeError("SplitActorCritic takes no head; DistributionalActorCritic does")
        if str(options.get("device", "auto")) not in ("auto", "cpu"):
            raise ValueError(f"SplitActorCritic runs on the CPU alone, found device {options['device']}")
        super().__init__(policy, env, risk, risk_level, {**options, "device": "cpu"})
        self.exploration = exploration
        if _init_setup_model:
            self._setup_model()

    @torch.no_grad()
    def train(self, gradient_steps: int, batch_size: int) -> None:
        """Make `gradient_steps` updates."""
        assert self.replay_buffer is not None
        policy = self.policy
        rate = self.lr_schedule(self._current_progress_remaining)
        first = self.lr_schedule(1.0)
        share = rate / first if rate < first else 1.0
        transitions = int(np.ceil(_USED * self.replay_buffer.size() * self.replay_buffer.n_envs))
        losses: dict[str, float] = {}
        for _ in range(gradient_steps):
            if self._solve_is_due():
                observations, rows = self._replayed(np.arange(transitions))
                policy.critic.refit(rows, self.gamma)
                policy.actor.follow(observations[:2000].numpy(), self._patience())
            observations, rows = self._replayed(torch.randint(transitions, (batch_size,), generator=self._rng).numpy())
            losses |= policy.critic.learn(rows, rate, self.tau, transitions)
            losses["actor"] = policy.improve(observations, rate, share)
            self._n_updates += 1
        self.logger.record("train/learning_rate", rate)
        self._record(losses)

    def _replayed(self, ages: Array) -> tuple[torch.Tensor, Rows]:
        """The observations of these transitions, and their rows of the present policy's Bellman equation."""
        assert self.replay_buffer is not None
        observations, actions, costs, terminated, next_observations = replay.by_age(
            self.replay_buffer, self._vec_normalize_env, ages
        )
        next_inputs = np.hstack([next_observations, self.policy(torch.from_numpy(next_observations)).numpy()])
        return torch.from_numpy(observations), (
            np.hstack([observations, actions]),
            costs,
            self.gamma * (1 - terminated),
            next_inputs,
        )

    def _solve_is_due(self) -> bool:
        critic = self.policy.critic
        if critic.solved_at < 0:
            return True
        # A loaded model keeps its solution until its buffer holds as much as a warm-up again.
        has_data = self._buffer_share(self.learning_starts) == 1
        gap = min(_LEAST_SOLVE_GAP + _SOLVE_GROWTH * critic.solved_at, _MOST_SOLVE_GAP)
        return has_data and critic.updates - critic.solved_at >= gap

    def _updates_after(self, steps: int) -> int:
        return self.n_envs if self.gradient_steps is None else super()._updates_after(steps)

    def _setup_model(self) -> None:
        if not issubclass(self.policy_class, SplitMlpPolicy):
            raise ValueError(
                f'SplitActorCritic takes "MlpPolicy" or "LinearPolicy" by name, found {self.policy_class}, '
                "which belongs to another algorithm. DistributionalActorCritic loads the models that have a head"
            )
        if self.gamma == 1 or self.n_steps != 1 or self.optimize_memory_usage:
            found = f"gamma {self.gamma}, n_steps {self.n_steps} and optimize_memory_usage {self.optimize_memory_usage}"
            raise ValueError(
                f"SplitActorCritic needs gamma below 1, n_steps 1 and whole transitions; found {found}. "
                "DistributionalActorCritic has no such limits"
            )
        super()._setup_model()

    def _get_torch_save_params(self) -> tuple[list[str], list[Any]]:
        return ["policy"], []
