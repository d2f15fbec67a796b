"""The agent's exploration, its updates, and which transitions they learn from."""

from typing import Any, ClassVar, Unpack

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv
from stable_baselines3.common.utils import LinearSchedule

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.risk import CVaR
from distlqr.agents.online import DEFAULTS, ActorCritic, Options, replay
from distlqr.agents.online.exploration import VariedNoise
from distlqr.agents.split.settings import AGENT_MEAN

from .policies import SplitLinearPolicy, SplitMlpPolicy
from .report import Rows

_USED = 0.9  # the newest share of the buffer; the rest is mostly of the warm-up, far from where the policy goes
_SOLVE_GROWTH = 0.1  # solve again after this share more updates
_LEAST_SOLVE_GAP = 12
_MOST_SOLVE_GAP = 1000
_REPORT_ROWS = (5000, 200_000)  # the fewest transitions that a report is fitted to, and the most


class SplitActorCritic(ActorCritic):
    """A deterministic actor with the `split` critic: a mean, solved by least-squares TD, and the law around it.

    It runs on the CPU, with targets of one step and `gamma` below 1. By default each environment brings one update in
    eight steps. After `learn`, the first `cost_distribution` or `save` takes some seconds, to evaluate the last policy.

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
    _report_is_due = False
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

    def get_parameters(self) -> dict[str, dict[str, Any]]:
        """All that the model has learned."""
        self._settle_critic()
        return super().get_parameters()

    def set_parameters(
        self, load_path_or_dict: Any, exact_match: bool = True, device: torch.device | str = "auto"
    ) -> None:
        """Take over all that another model has learned, from its `get_parameters()` or its file."""
        super().set_parameters(load_path_or_dict, exact_match, device)
        self._report_is_due = False

    @torch.no_grad()
    def _settle_critic(self) -> None:
        """Evaluate the policy that `learn` ended with. This changes nothing that later training depends on."""
        critic = self.policy.critic
        buffer = self.replay_buffer
        if self._report_is_due and critic.report is None and critic.is_trained and buffer is not None:
            fewest, most = _REPORT_ROWS
            times = min(int(_USED * buffer.size()), most // buffer.n_envs)
            if times * buffer.n_envs >= fewest:
                ages = np.arange(times * buffer.n_envs).reshape(times, -1)[::-1].T.ravel()
                critic.review(self._replayed(ages)[1], buffer.action_dim)
        self._report_is_due = False

    def _prepare_call(self, steps: int, reset_num_timesteps: bool) -> None:
        super()._prepare_call(steps, reset_num_timesteps)
        self._report_is_due = False

    def _finish_call(self) -> None:
        self._report_is_due = True

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_report_is_due"]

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
