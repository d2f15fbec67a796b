"""The algorithms of `distlqr train`, with settings that suit linear-quadratic plants.

Saved models name `ScaledInputs` and `ScaledActionsPolicy`: if they move, `aliases.py` must say where.
"""

from functools import partial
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
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

from distlqr.agents.online import DEFAULTS
from distlqr.analytic import Problem
from distlqr.envs import DiscreteLQREnv, LQGEnv, LQREnv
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


class Trainer:
    """Builds the environment and the model for an entry of `ALGORITHMS`. `problem` may be the id of a table.

    Our agents choose their own units, so they get the plant as it is. Those of other libraries get inputs and rewards
    of order one, and QRD4PG's schedule.
    """

    def __init__(self, problem: Problem | str, settings: TrainSettings, copies: int | None = None) -> None:
        self.problem = problem
        self.settings = settings
        self.entry = entry = ALGORITHMS[settings.algo]
        self.reward_scale = 1.0
        self._ours = entry.path.startswith("distlqr.")
        self._lqg = isinstance(problem, Problem) and problem.C is not None
        try:
            self.algorithm = resolve_name(entry.path)
        except ModuleNotFoundError as error:
            package = str(error.name).replace("_", "-")
            raise ValueError(
                f"{settings.algo} needs {package}: install distlqr with its [{settings.algo}] extra"
            ) from None
        if isinstance(problem, Problem):
            self._use_plant(problem, copies or entry.copies)
        else:
            self._use_table(problem, copies or entry.copies)

    def _use_plant(self, problem: Problem, copies: int) -> None:
        options: dict[str, Any] = {"discrete": True}
        if self.entry.discrete:
            plant: LQREnv = DiscreteLQREnv(problem)
        else:
            options = {"observation": "estimate", "settled": True} if self._lqg else {}
            plant = (LQGEnv if self._lqg else LQREnv)(problem, **options)
            options["state_limit"] = _STATE_LIMIT_SHARE * plant.state_limit
        self.task: Any = plant
        self.gamma = problem.gamma
        self.env = make_vec_env(problem, copies, max_episode_steps=TRAINING_EPISODE_STEPS, **options)
        if not self._ours:
            self.input_sizes, cost = _typical_sizes(plant)
            self.reward_scale = 1 / cost
            self.env = ScaledRewards(self.env, self.reward_scale)

    def _use_table(self, name: str, copies: int) -> None:
        if not self.entry.discrete:
            takers = ", ".join(algo for algo, each in ALGORITHMS.items() if each.discrete)
            raise ValueError(f"{name} has discrete actions, so --algo must be one of {takers}")
        self.task = gymnasium.make(name).unwrapped
        self.gamma = self.task.gamma
        self.env = VecMonitor(DummyVecEnv([partial(gymnasium.make, name)] * copies))

    def new_model(self) -> Any:
        tuned = self.entry.lqg if self._lqg else self.entry.lqr
        arguments = {"env": self.env, "gamma": self.gamma, "seed": self.settings.seed, **tuned}
        return self._our_model(arguments) if self._ours else self._stock_model(arguments)

    def _our_model(self, arguments: dict[str, Any]) -> Any:
        settings = self.settings
        arguments |= {name: value for name in self.entry.takes if (value := getattr(settings, name)) is not None}
        if self.entry.budgeted:
            del arguments["risk_level"]
        if settings.head is not None:
            arguments["head"] = CriticSpec(settings.name, settings.head).head()
        policy = "LinearPolicy" if settings.policy == "linear" else "MlpPolicy"
        return self.algorithm(policy, train_freq=1, gradient_steps=1, **arguments)

    def _stock_model(self, arguments: dict[str, Any]) -> Any:
        algo = self.settings.algo
        arguments["policy_kwargs"] = network = {
            "features_extractor_class": ScaledInputs,
            "features_extractor_kwargs": {"sizes": self.input_sizes},
            "activation_fn": torch.nn.SiLU,
            **arguments.get("policy_kwargs", {}),
        }
        if algo == "ppo":
            rate = DEFAULTS["learning_rate"]
            return self.algorithm(ScaledActionsPolicy, learning_rate=rate, device="cpu", **arguments)
        network["net_arch"] = [64, 64]
        if algo in ("sac", "tqc") and self._lqg:  # they explore by their target for the entropy
            arguments["target_entropy"] = _LQG_ENTROPY * self.task.problem.action_dim
        if algo == "td3":
            zero = np.zeros(self.task.problem.action_dim)
            arguments["action_noise"] = NormalActionNoise(zero, zero + (0.8 if self._lqg else 0.2))
            arguments["target_policy_noise"] = 0.02
        if algo == "td3" and self._lqg:
            # With no entropy term to hold it back, the actor follows whatever noise its critic has memorised.
            network |= {"optimizer_class": torch.optim.AdamW, "optimizer_kwargs": {"weight_decay": 0.1}}
            arguments |= {"policy_delay": 16, "learning_rate": LinearSchedule(8e-3, 8e-5, 1.0)}
        return self.algorithm("MlpPolicy", **{**DEFAULTS, "train_freq": 1, **arguments})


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
