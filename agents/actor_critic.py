"""One off-policy distributional actor-critic, and its four names."""

from typing import ClassVar, Unpack

import torch
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv, ReplayBufferSamples

from .core.risk import cvar
from .heads import Head
from .heads.network import descend
from .online import ActorCritic, HeadAlgorithm, Options
from .policies import LinearPolicy, MlpPolicy

EXPLORATION = 0.2


class DistributionalActorCritic(ActorCritic, HeadAlgorithm):
    """A deterministic actor that descends a distributional critic of the cost, which is minus the return.

    Parameters
    ----------
    policy
        `"MlpPolicy"` or `"LinearPolicy"`.
    head
        The critic's `Head`, as a class or by name. By default the one that the class is named for, or `"quantile"`.
    risk_level
        The actor minimises its critic's mean cost above this quantile; 0 is the plain mean. Doing so at every
        step is not the same as minimising the CVaR of the whole return.
    exploration
        The deviation of the Gaussian action noise, as a share of half the box, unless `action_noise` is given.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {"MlpPolicy": MlpPolicy, "LinearPolicy": LinearPolicy}
    policy: MlpPolicy
    _rescale_every, _stretches = 50, 1  # a young actor's costs are soon far out of date

    def __init__(
        self,
        policy: str | type[MlpPolicy],
        env: GymEnv | str | None,
        *,
        head: str | type[Head] | None = None,
        risk_level: float = 0.0,
        exploration: float = EXPLORATION,
        _init_setup_model: bool = True,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(policy, env, head, options)
        self.risk_level, self.exploration = risk_level, exploration
        if _init_setup_model:
            self._setup_model()

    def _learn_from(self, batch: ReplayBufferSamples) -> dict[str, torch.Tensor]:
        losses, policy = super()._learn_from(batch), self.policy
        # The compressing scale leaves each state's best action alone, and stops far-out states from dominating.
        costs, weights = policy.critic(policy.critic_inputs(batch.observations), self._rng)
        losses["actor"] = policy.critic.cost_scale(cvar(costs, weights, self.risk_level)).mean()
        descend(policy.actor_optimizer, losses["actor"], "actor")
        return losses

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "policy.actor_optimizer", "policy.critic_optimizer"], []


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
