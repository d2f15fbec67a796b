"""One distributional DQN, and its four names. Saved models name `DQNPolicy`: keep it here.

For a replayed step `(s, a, cost, s')` the update is that of double DQN, on distributions of the cost:

    a' = argmin over b of risk(Z(s', b))         `DQNPolicy.forward`, below
    Z(s, a) <- cost + gamma Z_target(s', a')     `CriticNetwork.td_update`, in `heads/network.py`

The four differ only in their head, whose file holds the loss: for QR-DQN, `heads/quantile.py`.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, Unpack

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import ArrayLike
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv, PyTorchObs, Schedule
from torch import Tensor, nn

from .core.arrays import Array
from .core.risk import CVaR
from .core.transitions import Transitions
from .heads import Head
from .online import EpsilonGreedy, HeadAlgorithm, HeadPolicy, Options, encode

_BATCH_SIZE = 128  # half the actor-critic's, since each row is valued once for every action


class DQNPolicy(HeadPolicy):
    """Takes the action of least `risk`. Its critic gets the action as a one-hot input, so any head serves.

    The other arguments are those of the actor-critic's `MlpPolicy`.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Discrete[Any],
        lr_schedule: Schedule,
        head: str | type[Head] = "quantile",
        net_arch: Sequence[int] = (64, 64),
        activation_fn: type[nn.Module] = nn.SiLU,
        n_atoms: int | None = None,
        kappa: float = 0.0,
        risk: CVaR | None = None,
    ) -> None:
        critic = {"head": head, "n_atoms": n_atoms, "kappa": kappa}
        super().__init__(observation_space, action_space, net_arch=net_arch, activation_fn=activation_fn, **critic)
        self.risk = risk or CVaR()
        self._first = int(action_space.start)
        self._count = int(action_space.n)
        self._add_critic(lr_schedule(1))

    def forward(self, observations: PyTorchObs, rng: torch.Generator | None = None) -> Tensor:
        """The greedy actions. With `rng` the head may judge them by a few draws."""
        costs, weights = self.critic(self.every_input(observations), rng)
        risks: Tensor = self.risk(costs, weights)
        return self._first + risks.view(-1, self._count).argmin(dim=1)

    def every_input(self, observations: PyTorchObs) -> Tensor:
        """The critic's inputs for each observation in turn, with each action."""
        rows = encode(self.observation_space, observations)
        actions = torch.eye(self._count, device=rows.device).repeat(len(rows), 1)
        return torch.cat([rows.repeat_interleave(self._count, dim=0), actions], dim=1)

    def next_inputs(self, observations: PyTorchObs, rng: torch.Generator) -> Tensor:
        """The learner chooses the action and the target network values it, as in double DQN."""
        return self.critic_inputs(observations, self(observations, rng))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), "risk": self.risk}

    def _usual_actions(self, data: Transitions) -> Array:
        """Every action equally often, or their units would move with the policy."""
        return np.asarray(np.eye(self._count)[np.arange(len(data)) % self._count])


class DistributionalDQN(EpsilonGreedy, HeadAlgorithm):
    """Q-learning with a distribution of the cost, which is minus the return, for each discrete action.

    It shares `DistributionalActorCritic`'s TD update and defaults, but has batches of 128 and takes its units from the
    whole replay buffer. The learner chooses the next action and the target network values it, as in double DQN. The
    action is a one-hot input, so an update's time grows with the number of actions. A Box observation is flattened, and
    a Discrete, MultiDiscrete or MultiBinary one becomes a one-hot row.

    Parameters
    ----------
    policy
        `"MlpPolicy"`, or for Dict observations `"MultiInputPolicy"`.
    head
        The critic's `Head`, as a class or by name. By default the one that the class is named for, or `"quantile"`.
    risk, risk_level
        What the greedy action minimises, in acting and in the TD target: a `CVaR`, or its level alone. By default
        the mean. This is not the least CVaR of the whole return, which `CVaRDQN` learns.
    exploration, exploration_steps
        The chance of a random action falls from 1 to `exploration` over the first `exploration_steps` steps of the
        model's life.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {"MlpPolicy": DQNPolicy, "MultiInputPolicy": DQNPolicy}
    policy: DQNPolicy
    _rescale_every = 200
    _stretches = 4  # a good policy's own data no longer show what a mistake costs

    def __init__(
        self,
        policy: str | type[DQNPolicy],
        env: GymEnv | str | None,
        *,
        head: str | type[Head] | None = None,
        risk: CVaR | None = None,
        risk_level: float = 0.0,
        exploration: float = 0.1,
        exploration_steps: int = 20_000,
        _init_setup_model: bool = True,
        **options: Unpack[Options],
    ) -> None:
        risk = risk or (options.get("policy_kwargs") or {}).get("risk")
        super().__init__(policy, env, head, risk, risk_level, {"batch_size": _BATCH_SIZE, **options})
        self.exploration = exploration
        self.exploration_steps = exploration_steps
        if _init_setup_model:
            self._setup_model()

    def cost_distribution(self, obs: ArrayLike, action: ArrayLike | None = None) -> tuple[Array, Array]:
        """The critic's costs and weights for every action: `(actions, atoms)`, or `(S, actions, atoms)` for a batch.

        With `action`, one or one for each observation, they are for that action alone and lack that axis. The costs
        are in the task's units, even if `VecNormalize` scaled the rewards.
        """
        self._warn_if_untrained("cost_distribution")
        observations, count, batched = self._observations(obs)
        shape: tuple[int, ...] = (count,) if batched else ()
        if action is None:
            inputs = self.policy.every_input(observations)
            shape += (len(inputs) // count,)
        else:
            if np.shape(action) not in ((), shape) or not all(map(self.action_space.contains, np.ravel(action))):
                raise ValueError(f"action must be in {self.action_space}, with shape () or {shape}; found {action}")
            actions = torch.tensor(np.broadcast_to(action, count), device=self.device)
            inputs = self.policy.critic_inputs(observations, actions)
        costs, weights = self.policy.critic.predict(inputs)
        return costs.reshape(*shape, -1), weights.reshape(*shape, -1)


class C51(DistributionalDQN):
    """With a categorical critic (Bellemare et al. 2017)."""

    head = "categorical"


class QRDQN(DistributionalDQN):
    """With a quantile critic (Dabney et al. 2018)."""

    head = "quantile"


class IQN(DistributionalDQN):
    """With an implicit quantile critic (Dabney et al. 2018)."""

    head = "iqn"


class FQF(DistributionalDQN):
    """With a critic that learns its fractions (Yang et al. 2019)."""

    head = "fqf"
