"""The agent's exploration, its updates, and which transitions they learn from."""

from typing import Any, ClassVar, Self, Unpack

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv
from stable_baselines3.common.utils import LinearSchedule

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.risk import CVaR
from distlqr.agents.core.transitions import Transitions
from distlqr.agents.online import DEFAULTS, ActorCritic, Options, replay
from distlqr.agents.online.exploration import VariedNoise
from distlqr.agents.split.settings import SETTINGS

from .critic import Rows
from .final_fit import fitted
from .policies import SplitLinearPolicy, SplitMlpPolicy

_RATE = SETTINGS.agent_mean.learning_rate
_COMPARED_ROWS = 200


class SplitActorCritic(ActorCritic):
    """A deterministic actor with the `split` critic: a mean, solved by least-squares TD, and the law around it.

    It runs on the CPU, with targets of one step and `gamma` below 1. By default each environment brings one update in
    eight steps.

    Parameters
    ----------
    policy
        `"MlpPolicy"` or `"LinearPolicy"`.
    risk, risk_level, replayed_share
        As for `DistributionalActorCritic`.
    exploration
        The largest deviation of the Gaussian action noise, as a share of half the box, unless `action_noise` is given.
        Each stretch of steps draws its own, from a twentieth of this up.
    final_fit
        Whether `learn` ends with `refit_critic`, given enough transitions. Turn it off if you call `learn` in a loop.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {
        "MlpPolicy": SplitMlpPolicy,
        "LinearPolicy": SplitLinearPolicy,
    }
    policy: SplitMlpPolicy
    _cpu_only = True
    _noise_class = VariedNoise
    _later_settings = ("replayed_share", "final_fit")
    _defaults: ClassVar[Options] = {
        **DEFAULTS,
        "learning_rate": LinearSchedule(_RATE, _RATE / 100, 1.0),
        "batch_size": SETTINGS.agent_mean.batch_size,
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
        replayed_share: float = 0.9,
        final_fit: bool = True,
        _init_setup_model: bool = True,
        **options: Unpack[Options],
    ) -> None:
        if "head" in options:
            raise TypeError("SplitActorCritic takes no head; DistributionalActorCritic does")
        super().__init__(policy, env, risk, risk_level, options)
        self.exploration = exploration
        self.replayed_share = replayed_share
        self.final_fit = final_fit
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
        transitions = int(np.ceil(self.replayed_share * self.replay_buffer.size() * self.replay_buffer.n_envs))
        losses: dict[str, float] = {}
        for _ in range(gradient_steps):
            if self._solve_is_due():
                observations, rows = self._replayed(np.arange(transitions))
                policy.critic.solve(rows, self.gamma)
                policy.actor.follow(observations[:2000].numpy(), self._patience())
            observations, rows = self._replayed(torch.randint(transitions, (batch_size,), generator=self._rng).numpy())
            losses |= policy.critic.learn(rows, rate, self.tau, transitions)
            losses["actor"] = policy.improve(observations, rate, share)
            self._n_updates += 1
        self.logger.record("train/learning_rate", rate)
        self._record(losses)

    @torch.no_grad()
    def refit_critic(self) -> Self:
        """Fit the `split` critic to the replay buffer for the present policy, which takes some seconds.

        If the fit contradicts the online law, it gives the predictions until the next update. Where the two agree the
        online one is the more accurate. Training is not affected.
        """
        ages = self._final_ages()
        if not len(ages):
            fewest = SETTINGS.final_transitions[0]
            raise ValueError(f"refit_critic needs a trained model and {fewest} transitions in the replayed buffer")
        assert self.replay_buffer is not None
        seen, actions, costs, ended, following = replay.by_age(self.replay_buffer, self._vec_normalize_env, ages)
        data = Transitions(seen, actions, costs, following, ended, ended, self.policy(torch.from_numpy(following)))
        critic = self.policy.critic
        report = fitted(data, self.gamma, seed=critic.updates)
        critic.review(report, data.inputs()[1][:: max(1, len(data) // _COMPARED_ROWS)])
        return self

    def _finish_call(self) -> None:
        if self.final_fit and self.policy.critic.report is None and len(self._final_ages()):
            self.refit_critic()

    def _final_ages(self) -> Array:
        """Of the transitions for `refit_critic`: in the order of time, one environment after another. Or none."""
        buffer = self.replay_buffer
        assert buffer is not None
        fewest, most = SETTINGS.final_transitions
        times = min(int(self.replayed_share * buffer.size()), most // buffer.n_envs)
        if times * buffer.n_envs < fewest or not self.policy.critic.is_trained:
            return np.arange(0)
        return np.arange(times * buffer.n_envs).reshape(times, -1)[::-1].T.ravel()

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
        least, most = SETTINGS.solve_gaps
        gap = min(least + SETTINGS.solve_growth * critic.solved_at, most)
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
