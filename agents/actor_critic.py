"""One off-policy distributional actor-critic, and its four names."""

from typing import ClassVar, Unpack

import torch
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv, ReplayBufferSamples

from .core.risk import CVaR
from .heads import Head
from .heads.network import descend
from .online import ActorCritic, HeadAlgorithm, Options, encode
from .online.exploration import SometimesCalmNoise
from .policies import LinearPolicy, MlpPolicy


class DistributionalActorCritic(ActorCritic, HeadAlgorithm):
    """A deterministic actor that descends a distributional critic of the cost, which is minus the return.

    Other arguments are Stable-Baselines3's, with the defaults `learning_rate=2e-3`, `train_freq=4`, `tau=0.02`,
    `learning_starts=1000` and `buffer_size=100_000`. The actor has two SiLU layers of 64, and learns by Adam. The
    critic does so too at first, and then by SOAP.

    Parameters
    ----------
    policy
        `"MlpPolicy"` or `"LinearPolicy"`.
    head
        The critic's `Head`, as a class or by name. By default the one that the class is named for, or `"quantile"`.
    risk, risk_level
        What the actor minimises of its critic's law: a `CVaR`, or its level alone. By default the mean. This is not
        the least CVaR of the whole return, which `CVaRActorCritic` learns.
    exploration
        The deviation of the Gaussian action noise, as a share of half the box, unless `action_noise` is given.
        That is over all steps: half of the stretches are calm, to show the critic its policy.
    replayed_share
        The newest part of a stock replay buffer, from which batches are drawn. Less keeps the critic's capacity for
        where the actor now goes, and can make the actor forget how it got there.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {"MlpPolicy": MlpPolicy, "LinearPolicy": LinearPolicy}
    policy: MlpPolicy
    _rescale_every = 50  # a young actor's costs are soon far out of date
    _stretches = 1
    _noise_class = SometimesCalmNoise

    def __init__(
        self,
        policy: str | type[MlpPolicy],
        env: GymEnv | str | None,
        *,
        head: str | type[Head] | None = None,
        risk: CVaR | None = None,
        risk_level: float = 0.0,
        exploration: float = 0.2,
        replayed_share: float = 1.0,
        _init_setup_model: bool = True,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(policy, env, head, risk, risk_level, options)
        self.exploration = exploration
        self.replayed_share = replayed_share
        if _init_setup_model:
            self._setup_model()

    def _update(self, batch: ReplayBufferSamples) -> dict[str, torch.Tensor]:
        """The critic's TD update, and then one step of the actor down the critic."""
        losses = super()._update(batch)
        actions, penalty = self.policy.actor.with_penalty(encode(self.observation_space, batch.observations))
        costs, weights = self.policy.critic(self.policy.critic_inputs(batch.observations, actions), self._rng)
        # The compressing scale leaves each state's best action alone, and stops far-out states from dominating.
        losses["actor"] = self.policy.critic.cost_scale(self.risk(costs, weights)).mean() + penalty
        descend(self.policy.actor_optimizer, losses["actor"], "actor")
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
