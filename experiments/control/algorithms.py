"""The algorithms of `distlqr train`, with settings that suit linear-quadratic plants.

Saved models name `ScaledInputs` and `ScaledActionsPolicy`: if they move, `aliases.py` must say where.
"""

from abc import ABC, abstractmethod
from pkgutil import resolve_name
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from distlqr.agents.online import DEFAULTS
from distlqr.analytic import Problem
from distlqr.envs import LQGEnv, LQREnv
from distlqr.experiments.critics.spec import CriticSpec
from distlqr.experiments.registry import ALGORITHMS
from distlqr.experiments.settings import TrainSettings

from .vec_env import ScaledRewards, make_vec_env

TRAINING_EPISODE_STEPS = 25  # short, since an untrained policy lets the state run away
_STATE_LIMIT_SHARE = 0.1
_LQG_ENTROPY = 0.5  # for each action; uniform on the box is log(2)


class ScaledInputs(BaseFeaturesExtractor):
    """Divides observations by fixed sizes. Unlike `VecNormalize` it is saved inside the model."""

    def __init__(self, observation_space: gymnasium.Space[Any], sizes: list[float]) -> None:
        super().__init__(observation_space, len(sizes))
        self.sizes: torch.Tensor
        self.register_buffer("sizes", torch.tensor(sizes))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return observations / self.sizes


class ScaledActionsPolicy(ActorCriticPolicy):
    """PPO's policy with outputs in units of the action box, as the off-policy algorithms have them."""

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Distribution:
        assert isinstance(self.action_space, gymnasium.spaces.Box)
        unit = torch.as_tensor(self.action_space.high, device=latent_pi.device) / 4
        return self.action_dist.proba_distribution(unit * self.action_net(latent_pi), self.log_std + unit.log())


class Trainer(ABC):
    """Builds the environment and the model for an entry of `ALGORITHMS`."""

    reward_scale = 1.0

    def __init__(self, problem: Problem, settings: TrainSettings, copies: int | None = None) -> None:
        self._problem = problem
        self._settings = settings
        self._entry = ALGORITHMS[settings.algo]
        try:
            self.algorithm = resolve_name(self._entry.path)
        except ModuleNotFoundError as error:
            package = str(error.name).replace("_", "-")
            raise ValueError(
                f"{settings.algo} needs {package}: install distlqr with its [{settings.algo}] extra"
            ) from None
        self.env = self._environment(copies or self._entry.copies)

    def new_model(self) -> Any:
        tuned = self._entry.lqr if self._problem.C is None else self._entry.lqg
        return self._model({"env": self.env, "gamma": self._problem.gamma, "seed": self._settings.seed, **tuned})

    @abstractmethod
    def _model(self, arguments: dict[str, Any]) -> Any: ...

    def _environment(self, copies: int) -> VecEnv:
        observer: dict[str, Any] = {} if self._problem.C is None else {"observation": "estimate", "settled": True}
        self._plant = (LQGEnv if observer else LQREnv)(self._problem, **observer)
        limit = _STATE_LIMIT_SHARE * self._plant.state_limit
        return make_vec_env(
            self._problem, copies, max_episode_steps=TRAINING_EPISODE_STEPS, state_limit=limit, **observer
        )


class OurTrainer(Trainer):
    """Our agents choose their own units, so they get the plant as it is."""

    def _model(self, arguments: dict[str, Any]) -> Any:
        settings = self._settings
        arguments |= {name: value for name in self._entry.takes if (value := getattr(settings, name)) is not None}
        if settings.head is not None:
            arguments["head"] = CriticSpec(settings.name, settings.head).head()
        policy = "LinearPolicy" if settings.policy == "linear" else "MlpPolicy"
        return self.algorithm(policy, train_freq=1, gradient_steps=1, **arguments)


class DQNTrainer(OurTrainer):
    def _environment(self, copies: int) -> VecEnv:
        return make_vec_env(self._problem, copies, discrete=True, max_episode_steps=TRAINING_EPISODE_STEPS)


class StockTrainer(Trainer):
    """An off-policy algorithm of another library. It gets inputs and rewards of order one, and QRD4PG's schedule."""

    def _environment(self, copies: int) -> VecEnv:
        plants = super()._environment(copies)
        self.input_sizes, cost = _typical_sizes(self._plant)
        self.reward_scale = 1 / cost
        return ScaledRewards(plants, self.reward_scale)

    def _model(self, arguments: dict[str, Any]) -> Any:
        arguments["policy_kwargs"] = {**self._network(arguments), "net_arch": [64, 64]}
        return self.algorithm("MlpPolicy", **{**DEFAULTS, "train_freq": 1, **arguments})

    def _network(self, arguments: dict[str, Any]) -> dict[str, Any]:
        return {
            "features_extractor_class": ScaledInputs,
            "features_extractor_kwargs": {"sizes": self.input_sizes},
            "activation_fn": torch.nn.SiLU,
            **arguments.get("policy_kwargs", {}),
        }


class PPOTrainer(StockTrainer):
    def _model(self, arguments: dict[str, Any]) -> Any:
        arguments["policy_kwargs"] = self._network(arguments)
        return self.algorithm(ScaledActionsPolicy, learning_rate=DEFAULTS["learning_rate"], device="cpu", **arguments)


class EntropyTrainer(StockTrainer):
    """SAC and its kin explore by their target for the entropy."""

    def _model(self, arguments: dict[str, Any]) -> Any:
        if self._problem.C is not None:
            arguments["target_entropy"] = _LQG_ENTROPY * self._problem.action_dim
        return super()._model(arguments)


class TD3Trainer(StockTrainer):
    def _model(self, arguments: dict[str, Any]) -> Any:
        zero = np.zeros(self._problem.action_dim)
        arguments["action_noise"] = NormalActionNoise(zero, zero + (0.2 if self._problem.C is None else 0.8))
        if self._problem.C is not None:
            # With no entropy term to hold it back, the actor follows whatever noise its critic has memorised.
            decay = {"optimizer_class": torch.optim.AdamW, "optimizer_kwargs": {"weight_decay": 0.1}}
            arguments |= {"policy_kwargs": decay, "policy_delay": 16, "learning_rate": LinearSchedule(8e-3, 8e-5, 1.0)}
        return super()._model({"target_policy_noise": 0.02, **arguments})


def trainer_for(problem: Problem, settings: TrainSettings, copies: int | None = None) -> Trainer:
    trainer: Trainer = resolve_name(f"{__name__}:{ALGORITHMS[settings.algo].trainer}")(problem, settings, copies)
    return trainer


def _typical_sizes(env: LQREnv) -> tuple[list[float], float]:
    """The size of each observation and of the stage cost, from a few steps without control."""
    observations = []
    costs = []
    for episode in range(100):
        env.reset(seed=episode)
        for _ in range(2):
            observation, reward, *_ = env.step(np.zeros(len(env.action_limit)))
            observations.append(observation)
            costs.append(-reward)
    sizes = np.sqrt(np.mean(np.square(observations), axis=0))
    return np.where(sizes > 0, sizes, 1.0).tolist(), float(np.mean(costs)) or 1.0
