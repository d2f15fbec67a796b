"""What every agent of ours has: a critic of the cost's distribution, checked settings, and saved models."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import maybe_make_env
from stable_baselines3.common.type_aliases import GymEnv, PyTorchObs, ReplayBufferSamples
from torch import Tensor

from distlqr.agents.core.returns import same_discount
from distlqr.agents.core.risk import CVaR

from . import replay, saved_models
from .critic_policy import CriticPolicy
from .observations import encode
from .off_policy import Options, ResumableAlgorithm

_SETTLED_UPDATES = 6000
_SETTLED_PATIENCE = 4.0  # from then on the units follow only changes this many times as large


class DistributionalAlgorithm(ResumableAlgorithm):
    """Learns the distribution of the cost, which is minus the return. A subclass says how to act on it."""

    policy: CriticPolicy
    replayed_share = 1.0
    _later_settings: tuple[str, ...] = ()  # those that older saved models lack
    _cpu_only = False

    def __init__(
        self,
        policy: str | type[CriticPolicy],
        env: GymEnv | str | None,
        risk: CVaR | None,
        risk_level: float,
        options: Options,
    ) -> None:
        if risk is not None and risk_level not in (0, getattr(risk, "level", None)):
            raise ValueError(f"risk is {risk} but risk_level is {risk_level}; give one of them")
        if isinstance(policy, str) and policy not in self.policy_aliases:
            raise ValueError(f"unknown policy {policy!r}; the choices are {', '.join(self.policy_aliases)}")
        if env is not None and not isinstance(env, str):
            self._check_spaces(env.observation_space, env.action_space)
        settings: dict[str, Any] = {**self._defaults, **options}
        if self._cpu_only:
            if str(device := settings.get("device", "auto")) not in ("auto", "cpu"):
                raise ValueError(f"{type(self).__name__} runs on the CPU alone, found device {device}")
            settings["device"] = "cpu"
        super().__init__(policy, env, **settings, support_multi_env=True, sde_support=False)  # type: ignore[arg-type]
        self._format = saved_models.FORMAT
        self.risk = CVaR(risk_level) if risk is None else risk

    @property
    def risk(self) -> CVaR:
        """What the agent minimises. It may be changed between calls of `learn`."""
        return CVaR(vars(self)["risk_level"])  # where saved models keep it

    @risk.setter
    def risk(self, risk: CVaR) -> None:
        self._check_risk(risk)
        vars(self)["risk_level"] = risk.level
        if hasattr(self, "policy"):
            self.policy.risk = risk

    @property
    def risk_level(self) -> float:
        """The level of `risk`."""
        return self.risk.level

    @risk_level.setter
    def risk_level(self, level: float) -> None:
        self.risk = CVaR(level)

    @classmethod
    def load(
        cls,
        path: saved_models.Source,
        env: GymEnv | str | None = None,
        device: torch.device | str = "auto",
        custom_objects: dict[str, Any] | None = None,
        print_system_info: bool = False,
        force_reset: bool = True,
        *,
        keep_transitions: bool | None = None,
        **kwargs: Any,
    ) -> Self:
        """Load a model that any release saved. Further keywords replace its settings, for the training to come.

        `keep_transitions` says whether that training may use the transitions that were saved with the model, which is
        right only on the same task. If you do not say, it uses them unless the new rewards contradict them, and warns.
        It compares them with the first 64 new rewards, so a small change, a sparse reward or other dynamics can go
        unseen. `reset_num_timesteps=False` silences the warning that they were used, and `load_replay_buffer` replaces
        them. They are the newest 10,000 (2 MB at most), because a gain that is learned from a few thousand is about 1%
        off.
        """
        saved = saved_models.saved_settings(path)
        known = {*saved, *Options.__annotations__, "risk", "risk_level", *cls._later_settings}
        if unknown := sorted(kwargs.keys() - known):
            warnings.warn(f"{cls.__name__} has no setting {', '.join(unknown)}, so it has no effect", stacklevel=2)
        env = None if env is None else maybe_make_env(env, verbose=0)
        if saved["_format"] == 1:
            chosen = saved_models.chosen_settings(saved)
            kwargs = {key: value for key, value in chosen.items() if key not in (custom_objects or {})} | kwargs
        # The stored `policy_kwargs` have the head added, and lists for tuples, which Stable-Baselines3 would refuse.
        if "policy_kwargs" in kwargs and saved_models.has_policy_kwargs(saved, kwargs["policy_kwargs"]):
            del kwargs["policy_kwargs"]
        if "policy_kwargs" in (custom_objects := dict(custom_objects or {})):
            custom_objects["policy_kwargs"] = saved_models.with_head(saved, custom_objects["policy_kwargs"])
        model = super().load(path, env, device, custom_objects, print_system_info, force_reset, **kwargs)
        model._keep_carried = keep_transitions  # noqa: SLF001
        saved_models.move_into_weights(saved, model)
        return model

    def set_parameters(
        self, load_path_or_dict: Any, exact_match: bool = True, device: torch.device | str = "auto"
    ) -> None:
        """Take over all that another model has learned, from its `get_parameters()` or its file."""
        saved = None if isinstance(load_path_or_dict, dict) else saved_models.saved_settings(load_path_or_dict)
        super().set_parameters(load_path_or_dict, exact_match, device)
        if saved is not None:
            saved_models.move_into_weights(saved, self)

    def set_random_seed(self, seed: int | None = None) -> None:
        """Seed Stable-Baselines3's generators, the environment, and the agent's own generator."""
        super().set_random_seed(seed)
        if seed is not None and hasattr(self, "_rng"):
            self._rng.manual_seed(int(torch.randint(2**62, ())))

    @abstractmethod
    def _check_spaces(self, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None: ...

    def _check_risk(self, risk: CVaR) -> None:
        if type(risk) is not CVaR:
            raise ValueError(f"risk must be a distlqr.agents.CVaR, such as CVaR(0.95); found {risk!r}")

    def _warn_if_untrained(self, asked_for: str) -> None:
        if not self.policy.critic.is_trained:
            warnings.warn(f"the model has made no update yet, so its {asked_for} means nothing", stacklevel=3)

    def _observations(self, obs: Any) -> tuple[PyTorchObs, int, bool]:
        """`obs` as a batch for the critic, its size, and whether it was one."""
        observations, batched = self.policy.obs_to_tensor(dict(obs) if isinstance(obs, Mapping) else np.asarray(obs))
        rows = encode(self.observation_space, observations)
        if not rows.isfinite().all():
            raise ValueError("obs must be finite, found NaN or inf")
        return observations, len(rows), batched

    def _prepare_call(self, steps: int, reset_num_timesteps: bool) -> None:
        super()._prepare_call(steps, reset_num_timesteps)
        self._compare_gamma()

    def _compare_gamma(self) -> None:
        """Our environments have a problem with a discount of its own, which Stable-Baselines3 does not read."""
        if self.env is None or not self.env.has_attr("problem"):
            return
        gamma = getattr(self.env.get_attr("problem", 0)[0], "gamma", None)
        if isinstance(gamma, float) and not same_discount(gamma, self.gamma):
            warnings.warn(
                f"the model's gamma is {self.gamma} but its problem's is {gamma}, so it does not learn that problem's "
                f"cost; pass gamma={gamma}",
                stacklevel=1,
            )

    def _record(self, losses: dict[str, float]) -> None:
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        for name, loss in losses.items():
            self.logger.record(f"train/{name}_loss", loss)

    def _patience(self) -> float:
        """How many times larger than usual a change in the data must be to move the units."""
        settled = _SETTLED_PATIENCE if self._n_updates >= _SETTLED_UPDATES else 1.0
        # After a load the buffer may hold less than a warm-up left in it, and estimates from it are noisier.
        return float(settled / np.sqrt(self._buffer_share(self.learning_starts)))

    def _setup_model(self) -> None:
        self._check_spaces(self.observation_space, self.action_space)
        if not 0 <= self.gamma <= 1 or self.n_steps < 1:
            raise ValueError(f"gamma must be in [0, 1] and n_steps 1 or more, found {self.gamma} and {self.n_steps}")
        if not 0 <= self.tau <= 1 or self.batch_size < 1:
            raise ValueError(f"tau must be in [0, 1] and batch_size 1 or more, found {self.tau} and {self.batch_size}")
        if not 0 < self.replayed_share <= 1:
            raise ValueError(f"replayed_share must be in (0, 1], found {self.replayed_share}")
        if not callable(self.learning_rate) and not 0 <= self.learning_rate < np.inf:
            raise ValueError(f"learning_rate must be finite and 0 or more, found {self.learning_rate}")
        if self.n_steps > 1 and isinstance(self.observation_space, spaces.Dict):
            raise ValueError(f"with Dict observations Stable-Baselines3 needs n_steps 1, found {self.n_steps}")
        super()._setup_model()
        self._compare_gamma()
        self.risk = vars(self).pop("risk", None) or self.risk  # `load` writes its keywords straight into the model
        self.critic = self.policy.critic
        self._rng = torch.Generator().manual_seed(int(torch.randint(2**62, ())))

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "critic", "_rng"]


class TDAlgorithm(DistributionalAlgorithm):
    """Learns from batches of the replay buffer. Its policy has `optimizers`, and can `follow` the data's units."""

    policy: Any
    _rescale_every: ClassVar[int]  # updates
    _stretches: ClassVar[int]  # of the replay buffer, from which the units are chosen

    def train(self, gradient_steps: int, batch_size: int) -> None:
        """Make `gradient_steps` updates."""
        assert self.replay_buffer is not None
        self._update_learning_rate(self.policy.optimizers)
        share = self.replayed_share if self._has_stock_buffer() else 1.0
        for _ in range(gradient_steps):
            if self._n_updates % self._rescale_every == 0:
                recent = replay.stretches(self.replay_buffer, self._vec_normalize_env, self._stretches)
                self.policy.follow(recent, self.gamma, self._patience())
            losses = self._update(replay.sample(self.replay_buffer, self._vec_normalize_env, batch_size, share))
            self._n_updates += 1
        self._record({name: loss.item() for name, loss in losses.items()})

    @abstractmethod
    def _update(self, batch: ReplayBufferSamples) -> dict[str, Tensor]:
        """One update. Returns each loss by name."""

    def _costs_and_discounts(self, batch: ReplayBufferSamples) -> tuple[Tensor, Tensor]:
        gammas = self.gamma if batch.discounts is None else batch.discounts
        return -batch.rewards.float()[:, 0], (gammas * (1 - batch.dones)).float()[:, 0]
