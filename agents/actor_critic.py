"""One off-policy distributional actor-critic, and its four names."""

from typing import Any, ClassVar, TypedDict, Unpack

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import ArrayLike
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.noise import ActionNoise, NormalActionNoise
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv, MaybeCallback, RolloutReturn, Schedule
from stable_baselines3.common.utils import LinearSchedule

from .losses import cvar
from .network import NonFiniteLossError, descend
from .policies import LinearPolicy, MlpPolicy
from .transitions import Array, Transitions

EXPLORATION = 0.2
_RECENT = 1500  # transitions from which units are chosen
_RESCALE_EVERY = 50  # updates


class Options(TypedDict, total=False):
    """Stable-Baselines3's off-policy arguments, with their usual meaning."""

    learning_rate: float | Schedule
    buffer_size: int
    learning_starts: int
    batch_size: int
    tau: float
    gamma: float
    train_freq: int | tuple[int, str]
    gradient_steps: int
    n_steps: int
    action_noise: ActionNoise | None
    replay_buffer_class: type[ReplayBuffer] | None
    replay_buffer_kwargs: dict[str, Any] | None
    optimize_memory_usage: bool
    policy_kwargs: dict[str, Any] | None
    stats_window_size: int
    tensorboard_log: str | None
    verbose: int
    seed: int | None
    device: torch.device | str


DEFAULTS: Options = {
    "learning_rate": LinearSchedule(2e-3, 2e-5, 1.0),
    "buffer_size": 100_000,
    "learning_starts": 1000,
    "tau": 0.02,
    "train_freq": 4,
}


class DistributionalActorCritic(OffPolicyAlgorithm):
    """A deterministic actor that descends a distributional critic of the cost, which is minus the return.

    Parameters
    ----------
    policy
        `"MlpPolicy"` or `"LinearPolicy"`.
    risk_level
        The actor minimises its critic's mean cost above this quantile; 0 is the plain mean. Doing so at every
        step is not the same as minimising the CVaR of the whole return.
    exploration
        The deviation of the Gaussian action noise, as a share of half the box, unless `action_noise` is given.
    """

    head: ClassVar[str]
    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {"MlpPolicy": MlpPolicy, "LinearPolicy": LinearPolicy}
    policy: MlpPolicy

    def __init__(
        self,
        policy: str | type[MlpPolicy],
        env: GymEnv | str | None,
        *,
        risk_level: float = 0.0,
        exploration: float = EXPLORATION,
        _init_setup_model: bool = True,
        **options: Unpack[Options],
    ) -> None:
        if isinstance(policy, str) and policy not in self.policy_aliases:
            raise ValueError(f"unknown policy {policy!r}; the choices are {', '.join(self.policy_aliases)}")
        if not 0 <= risk_level < 1:
            raise ValueError(f"risk_level must be in [0, 1), found {risk_level}")
        if not 0 <= exploration < np.inf:
            raise ValueError(f"exploration must be finite and 0 or more, found {exploration}")
        if env is not None and not isinstance(env, str):
            _check_spaces(env.observation_space, env.action_space)
        settings: dict[str, Any] = {**DEFAULTS, **options}
        settings["policy_kwargs"] = {**(options.get("policy_kwargs") or {}), "head": self.head}
        super().__init__(policy, env, **settings, support_multi_env=True, sde_support=False)  # type: ignore[arg-type]
        if not 0 <= self.gamma <= 1 or self.n_steps < 1:
            raise ValueError(f"gamma must be in [0, 1] and n_steps 1 or more, found {self.gamma} and {self.n_steps}")
        self.risk_level, self.exploration = risk_level, exploration
        self._cost_unit = 1.0  # what VecNormalize divided the rewards by
        self._least_cost = 0.0  # no return made of the steps replayed so far is below it
        if _init_setup_model:
            self._setup_model()

    @property
    def gain(self) -> Array:
        """The linear actor's `K`, for `u = K obs`."""
        if not isinstance(self.policy, LinearPolicy):
            raise AttributeError("only a LinearPolicy has a gain")
        return self.policy.gain

    def cost_distribution(self, obs: ArrayLike, action: ArrayLike | None = None) -> tuple[Array, Array]:
        """The critic's costs and weights, of shape `(atoms,)` for one observation or `(S, atoms)` for a batch.

        `obs` is what `predict` takes. `action` is in the task's units, and by default the actor's. The costs are
        in the task's units too, even if `VecNormalize` scaled the rewards.
        """
        observations, batched = self.policy.obs_to_tensor(np.asarray(obs))
        assert isinstance(observations, torch.Tensor) and isinstance(self.action_space, spaces.Box)
        actions = None
        if action is not None:
            shape = (len(observations), *self.action_space.shape)
            if np.shape(action) not in (shape, shape[1:]):
                raise ValueError(f"action must have shape {shape[1:]} or {shape}, found {np.shape(action)}")
            actions = torch.tensor(self.policy.scale_action(np.broadcast_to(action, shape)), device=self.device)
        costs, weights = self.policy.critic.predict(self.policy.critic_inputs(observations, actions))
        costs = costs * self._cost_unit
        return (costs, weights) if batched else (costs[0], weights[0])

    def train(self, gradient_steps: int, batch_size: int) -> None:
        policy, critic = self.policy, self.policy.critic
        assert self.replay_buffer is not None
        self._update_learning_rate([policy.actor_optimizer, policy.critic_optimizer])
        for _ in range(gradient_steps):
            # Units settle half way, while the learning rate is still high enough to follow them.
            if self._n_updates % _RESCALE_EVERY == 0 and (
                self._current_progress_remaining > 0.5 or not self._n_updates
            ):
                policy.follow(self._recent(), self.gamma)
            batch = self.replay_buffer.sample(batch_size, env=self._vec_normalize_env)
            paid = -batch.rewards.float()
            discounts = ((self.gamma if batch.discounts is None else batch.discounts) * (1 - batch.dones)).float()
            # Without this floor the actor seeks out the critic's optimism, and bootstrapping feeds on it without end.
            self._least_cost = min(self._least_cost, (paid / (1 - discounts).clamp(min=1e-12)).min().item())
            with torch.no_grad():
                following = policy.critic_inputs(batch.next_observations)
            inputs = policy.critic_inputs(batch.observations, batch.actions)
            critic_loss = critic.td_loss(inputs, paid, discounts, following, self._rng, self._least_cost)
            descend(policy.critic_optimizer, critic_loss, "critic")

            # The compressing scale leaves each state's best action alone, and stops far-out states from dominating.
            costs, weights = critic(policy.critic_inputs(batch.observations), self._rng)
            actor_loss = critic.cost_scale(cvar(costs, weights, self.risk_level)).mean()
            descend(policy.actor_optimizer, actor_loss, "actor")
            critic.update_target(self.tau)
            self._n_updates += 1
        if (normaliser := self._vec_normalize_env) is not None and normaliser.norm_reward:
            self._cost_unit = float(np.sqrt(normaliser.ret_rms.var + normaliser.epsilon))
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        self.logger.record("train/critic_loss", critic_loss.item())
        self.logger.record("train/actor_loss", actor_loss.item())

    def learn(  # only the default name of the TensorBoard run differs from the base class
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 4,
        tb_log_name: str = "",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Any:
        name = tb_log_name or type(self).__name__
        return super().learn(total_timesteps, callback, log_interval, name, reset_num_timesteps, progress_bar)

    def collect_rollouts(self, *args: Any, **kwargs: Any) -> RolloutReturn:
        result = super().collect_rollouts(*args, **kwargs)
        if not result.continue_training:
            self._last_obs = None  # the last step was taken but not stored, so the episode cannot go on
        return result

    def _setup_model(self) -> None:
        _check_spaces(self.observation_space, self.action_space)
        if self.policy_kwargs["head"] != self.head:
            raise ValueError(f"this model has a {self.policy_kwargs['head']} critic, so it is no {type(self).__name__}")
        super()._setup_model()
        self.actor, self.critic = self.policy.actor, self.policy.critic
        self._rng = torch.Generator().manual_seed(int(torch.randint(2**62, ())))

    def _setup_learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        reset_num_timesteps: bool = True,
        tb_log_name: str = "run",
        progress_bar: bool = False,
    ) -> tuple[int, BaseCallback]:
        buffer = self.replay_buffer
        if buffer is not None and buffer.size() and (reset_num_timesteps or self._last_obs is None):
            # The environment is about to be reset: end the stored episodes, or n-step returns would run on.
            running = buffer.dones[buffer.pos - 1] == 0
            buffer.dones[buffer.pos - 1, running] = buffer.timeouts[buffer.pos - 1, running] = 1
        if self.action_noise is None and self.exploration > 0:
            zero = np.zeros(self.action_space.shape or ())
            self.action_noise = NormalActionNoise(zero, zero + self.exploration)
        return super()._setup_learn(total_timesteps, callback, reset_num_timesteps, tb_log_name, progress_bar)

    def _recent(self) -> Transitions:
        """The newest transitions, one environment after another, as the networks see them."""
        buffer, normaliser = self.replay_buffer, self._vec_normalize_env
        assert buffer is not None
        rows = np.arange(buffer.pos - min(buffer.size(), max(_RECENT // buffer.n_envs, 100)), buffer.pos)

        def unrolled(stored: Array) -> Array:
            return stored.swapaxes(0, 1).reshape(len(rows) * buffer.n_envs, -1)

        observations = unrolled(np.asarray(buffer._normalize_obs(buffer.observations[rows], normaliser)))
        costs = -unrolled(buffer._normalize_reward(buffer.rewards[rows], normaliser))[:, 0].astype(float)
        if not (np.isfinite(costs).all() and np.isfinite(observations).all()):
            raise NonFiniteLossError("the loss would be non-finite: a reward or an observation is NaN or inf")
        last = buffer.dones[rows] > 0
        terminated = last & (buffer.timeouts[rows] == 0)
        last[-1] = True
        actions = unrolled(buffer.actions[rows])
        return Transitions(observations, actions, costs, observations, unrolled(last)[:, 0], unrolled(terminated)[:, 0])

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "actor", "critic", "_rng"]

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "policy.actor_optimizer", "policy.critic_optimizer"], []


def _check_spaces(observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
    if not isinstance(observations, spaces.Box) or not isinstance(actions, spaces.Box):
        raise ValueError(f"the observation and action spaces must be Boxes, found {observations} and {actions}")
    if not actions.is_bounded() or (actions.low >= actions.high).any():
        raise ValueError(
            f"the action space must be bounded, with finite low < high; found the unbounded or empty {actions}"
        )


class D4PG(DistributionalActorCritic):
    """With a categorical critic (Barth-Maron et al. 2018)."""

    head = "categorical"


class QRD4PG(DistributionalActorCritic):
    """With a quantile critic."""

    head = "quantile"


class IQND4PG(DistributionalActorCritic):
    """With an implicit quantile critic."""

    head = "iqn"


class SDPG(DistributionalActorCritic):
    """With a sample critic (Singh et al. 2022)."""

    head = "sample"
