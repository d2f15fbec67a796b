"""The distributional TD update of a `Head`, which the actor-critic and the DQN share."""

from typing import ClassVar

import torch
from stable_baselines3.common.type_aliases import GymEnv, ReplayBufferSamples
from torch import Tensor

from distlqr.agents.core.returns import least_return
from distlqr.agents.heads import Head, head_class
from distlqr.agents.heads.network import descend

from . import replay
from .algorithm import DistributionalAlgorithm
from .head_policy import HeadPolicy
from .off_policy import Options

_LOWEST_FLOOR = -1e30


class HeadAlgorithm(DistributionalAlgorithm):
    head: ClassVar[str | type[Head] | None] = None
    policy: HeadPolicy
    _rescale_every: ClassVar[int]  # updates
    _stretches: ClassVar[int]  # of the replay buffer, from which the units are chosen

    def __init__(
        self,
        policy: str | type[HeadPolicy],
        env: GymEnv | str | None,
        head: str | type[Head] | None,
        options: Options,
    ) -> None:
        arguments = {"head": head or self.head or "quantile", **(options.get("policy_kwargs") or {})}
        if head is not None and head_class(head) is not head_class(arguments["head"]):
            raise ValueError(f"head is {head!r}, but in policy_kwargs it is {arguments['head']!r}; give one of them")
        super().__init__(policy, env, {**options, "policy_kwargs": arguments})

    def train(self, gradient_steps: int, batch_size: int) -> None:
        """Make `gradient_steps` updates."""
        policy, normaliser = self.policy, self._vec_normalize_env
        assert self.replay_buffer is not None
        self._update_learning_rate(policy.optimizers)
        for _ in range(gradient_steps):
            if self._n_updates % self._rescale_every == 0:
                data = replay.stretches(self.replay_buffer, normaliser, self._stretches)
                policy.follow(data, self.gamma, self._patience())
            losses = self._learn_from(replay.sample(self.replay_buffer, normaliser, batch_size))
            policy.critic.update_target(self.tau)
            self._n_updates += 1
        self._record({name: loss.item() for name, loss in losses.items()})

    def _learn_from(self, batch: ReplayBufferSamples) -> dict[str, Tensor]:
        """One step of the critic. Returns each loss by name."""
        policy = self.policy
        # The critic has units of its own, so it learns the task's costs even if `VecNormalize` scales them.
        paid = -replay.reward_unit(self._vec_normalize_env) * batch.rewards.float()
        discounts = ((self.gamma if batch.discounts is None else batch.discounts) * (1 - batch.dones)).float()
        # Without this floor the policy seeks out the critic's optimism, and bootstrapping feeds on it without end.
        policy.least_cost.clamp_(max=max(least_return(paid.cpu().numpy(), discounts.cpu().numpy()), _LOWEST_FLOOR))
        with torch.no_grad():
            following = policy.next_inputs(batch.next_observations, self._rng)
        inputs = policy.critic_inputs(batch.observations, batch.actions)
        loss = policy.critic.td_loss(inputs, paid, discounts, following, self._rng, policy.least_cost.item())
        descend(policy.critic_optimizer, loss, "critic")
        return {"critic": loss}

    def _setup_model(self) -> None:
        if "head" not in self.policy_kwargs:
            raise ValueError(f"this model is a SplitActorCritic, so it is no {type(self).__name__}")
        head, named = self.policy_kwargs["head"], type(self).head
        if named is not None and head_class(head) is not head_class(named):
            raise ValueError(
                f"this model has a {getattr(head, '__name__', head)} critic, so it is no {type(self).__name__}"
            )
        super()._setup_model()

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "policy.critic_optimizer"], []
