"""The algorithms of `distlqr train`, with settings that suit linear-quadratic plants.

Saved models name `ScaledInputs` and `ScaledActionsPolicy`: if they move, `aliases.py` must say where.
"""

from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
import stable_baselines3
import torch
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.utils import LinearSchedule

from distlqr import agents
from distlqr.agents.actor_critic import EXPLORATION
from distlqr.agents.online import DEFAULTS
from distlqr.analytic import Problem
from distlqr.envs import LQGEnv, LQREnv
from distlqr.experiments.critics.spec import CriticSpec
from distlqr.experiments.settings import ANY_HEAD, OUR_ALGORITHMS, OUR_DQNS, TrainSettings

from .vec_env import ScaledRewards, make_vec_env

TRAINING_EPISODE_STEPS = 25  # short, since an untrained policy lets the state run away
_STATE_LIMIT_SHARE = 0.1
_COSTLY = ("split", "iqn", "fqf")  # their updates take longest, so they make half as many


@dataclass(frozen=True)
class _Tuning:
    """The settings that differ between LQR and LQG. `*_policy` go into `policy_kwargs`."""

    exploration: float
    split: dict[str, Any]
    entropy: float | None  # SAC's and TQC's target for each action; uniform on the box is log(2)
    ppo: dict[str, Any]
    ppo_policy: dict[str, Any]
    td3: dict[str, Any]
    td3_policy: dict[str, Any]


_LQR = _Tuning(
    exploration=EXPLORATION,
    split={},
    entropy=None,
    ppo={"n_steps": 1000, "batch_size": 250, "gae_lambda": 0.5},
    ppo_policy={"log_std_init": -0.3},
    td3={},
    td3_policy={},
)
# On LQG the unseen part of the state makes costs far noisier than anything a small action changes, and it persists
# from step to step. So every algorithm explores widely, and PPO takes short advantages in large batches.
_LQG = _Tuning(
    exploration=0.8,
    split={"exploration": 1.5},
    entropy=0.5,
    ppo={"n_steps": 2000, "batch_size": 500, "gae_lambda": 0.0},
    ppo_policy={"log_std_init": 0.7},
    td3={"policy_delay": 16, "learning_rate": LinearSchedule(8e-3, 8e-5, 1.0)},
    # With no entropy term to hold it back, TD3's actor follows whatever noise its critic has memorised.
    td3_policy={"optimizer_class": torch.optim.AdamW, "optimizer_kwargs": {"weight_decay": 0.1}},
)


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


def algorithm_class(name: str) -> Any:
    if name in ("split", ANY_HEAD):
        return agents.SplitActorCritic if name == "split" else agents.DistributionalActorCritic
    if name != "tqc":
        return getattr(agents if name in OUR_ALGORITHMS else stable_baselines3, name.upper())
    try:
        from sb3_contrib import TQC
    except ImportError:
        raise ValueError("tqc needs sb3-contrib: install distlqr with its [tqc] extra") from None
    return TQC


class DQNTrainer:
    """Builds the discrete task's environment, and one of our DQNs."""

    reward_scale = 1.0

    def __init__(self, problem: Problem, settings: TrainSettings, copies: int | None = None) -> None:
        self._settings, self._gamma = settings, problem.gamma
        self.algorithm = algorithm_class(settings.algo)
        self.env = make_vec_env(
            problem, copies or _copies(settings), discrete=True, max_episode_steps=TRAINING_EPISODE_STEPS
        )

    def new_model(self) -> Any:
        settings = self._settings
        chosen = {} if settings.exploration is None else {"exploration": settings.exploration}
        return self.algorithm("MlpPolicy", self.env, gamma=self._gamma, seed=settings.seed, train_freq=1, **chosen)


class Trainer:
    """Builds the environment and the model. Stock algorithms get inputs and rewards of order one."""

    def __init__(self, problem: Problem, settings: TrainSettings, copies: int | None = None) -> None:
        self._settings, self._problem = settings, problem
        self.algorithm = algorithm_class(settings.algo)
        self._head = {} if settings.head is None else {"head": CriticSpec(settings.name, settings.head).head()}
        seen: dict[str, Any] = {} if problem.C is None else {"observation": "estimate", "settled": True}
        plain = (LQREnv if problem.C is None else LQGEnv)(problem, **seen)
        self.env = make_vec_env(
            problem,
            copies or _copies(settings),
            max_episode_steps=TRAINING_EPISODE_STEPS,
            state_limit=_STATE_LIMIT_SHARE * plain.state_limit,
            **seen,
        )
        self._limit, self.reward_scale = plain.action_limit, 1.0
        if settings.algo not in OUR_ALGORITHMS:
            self.input_sizes, cost = _typical_sizes(plain)
            self.reward_scale = 1 / cost
            self.env = ScaledRewards(self.env, self.reward_scale)

    def new_model(self) -> Any:
        settings, tuning = self._settings, _LQR if self._problem.C is None else _LQG
        shared: dict[str, Any] = {"gamma": self._problem.gamma, "seed": settings.seed}
        if settings.algo in OUR_ALGORITHMS:
            policy = "LinearPolicy" if settings.policy == "linear" else "MlpPolicy"
            shared |= tuning.split if settings.algo == "split" else {"exploration": tuning.exploration, **self._head}
            shared |= {} if settings.exploration is None else {"exploration": settings.exploration}
            return self.algorithm(
                policy, self.env, risk_level=settings.risk_level, train_freq=1, gradient_steps=1, **shared
            )
        network = {
            "features_extractor_class": ScaledInputs,
            "features_extractor_kwargs": {"sizes": self.input_sizes},
            "activation_fn": torch.nn.SiLU,
        }
        if settings.algo == "ppo":
            network |= tuning.ppo_policy
            shared |= {"learning_rate": DEFAULTS["learning_rate"], "device": "cpu", **tuning.ppo}
            shared["n_steps"] //= self.env.num_envs
            return self.algorithm(ScaledActionsPolicy, self.env, policy_kwargs=network, **shared)
        shared |= {**DEFAULTS, "train_freq": 1}
        if settings.algo == "td3":
            zero = np.zeros(len(self._limit))
            noise = NormalActionNoise(zero, zero + tuning.exploration)
            network |= tuning.td3_policy
            shared |= {"action_noise": noise, "target_policy_noise": 0.02, **tuning.td3}
        elif tuning.entropy is not None:
            shared["target_entropy"] = tuning.entropy * len(self._limit)
        return self.algorithm("MlpPolicy", self.env, policy_kwargs={**network, "net_arch": [64, 64]}, **shared)


def trainer_for(problem: Problem, settings: TrainSettings, copies: int | None = None) -> Trainer | DQNTrainer:
    return (DQNTrainer if settings.algo in OUR_DQNS else Trainer)(problem, settings, copies)


def _copies(settings: TrainSettings) -> int:
    """Of the plant. An off-policy algorithm makes one update after each step of them all."""
    return 8 if settings.algo in _COSTLY else 4


def _typical_sizes(env: LQREnv) -> tuple[list[float], float]:
    """The size of each observation and of the stage cost, from a few steps without control."""
    observations, costs = [], []
    for episode in range(100):
        env.reset(seed=episode)
        for _ in range(2):
            observation, reward, *_ = env.step(np.zeros(len(env.action_limit)))
            observations.append(observation)
            costs.append(-reward)
    sizes = np.sqrt(np.mean(np.square(observations), axis=0))
    return np.where(sizes > 0, sizes, 1.0).tolist(), float(np.mean(costs)) or 1.0
