"""The learning loop of our agents. How training is cut into calls, saves and loads changes only the learning rate."""

import hashlib
import pickle
import warnings
from collections.abc import Iterable
from typing import Any, ClassVar, Self, TypedDict

import torch
from stable_baselines3.common.buffers import NStepReplayBuffer, ReplayBuffer
from stable_baselines3.common.noise import ActionNoise
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.type_aliases import MaybeCallback, Schedule, TrainFreq
from stable_baselines3.common.utils import LinearSchedule

from distlqr.agents.core.transitions import Array

from . import replay

_STOCK_BUFFERS = (ReplayBuffer, NStepReplayBuffer)
_HALF_RATE_UPDATES = 2000  # after this many updates a short call starts at half the first learning rate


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


class ResumableAlgorithm(OffPolicyAlgorithm):
    """Counts steps over the model's whole life, and derives nothing from the length of one call of `learn`."""

    _defaults: ClassVar[Options] = DEFAULTS
    _earlier_steps = 0  # taken before `num_timesteps` was last reset
    _first_progress = 1.0  # where in the default schedule the present call began
    _carried: dict[str, Array] | None = None  # the transitions that came with a loaded model
    _carried_from: bytes | None = None  # the task that they are from, if it can be told

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 4,
        tb_log_name: str = "",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        """Train for `total_timesteps` more steps. The random warm-up happens once in a model's life."""
        self._prepare_call(total_timesteps, reset_num_timesteps)
        name = tb_log_name or type(self).__name__
        total_timesteps, callback = self._setup_learn(
            total_timesteps, callback, reset_num_timesteps, name, progress_bar
        )
        callback.on_training_start(locals(), globals())
        assert self.env is not None and self.replay_buffer is not None and isinstance(self.train_freq, TrainFreq)
        warm_up = self.learning_starts - self._earlier_steps
        due: list[tuple[float, int]] = []
        while self.num_timesteps < total_timesteps:
            rollout = self.collect_rollouts(
                self.env, callback, self.train_freq, self.replay_buffer, self.action_noise, warm_up, log_interval
            )
            if not rollout.continue_training:
                self._last_obs = None  # the last step was taken but not stored, so the episode cannot go on
                break
            steps = self._updates_after(rollout.episode_timesteps)
            if self.num_timesteps > warm_up and steps > 0:
                due.append((self._current_progress_remaining, steps))
            # A model that has lost its replay buffer makes its updates once it has data again.
            has_data = self._buffer_share(min(self.learning_starts, self.batch_size)) == 1
            if has_data or self.num_timesteps >= total_timesteps:
                for progress, steps in due:
                    self._current_progress_remaining = progress
                    self.train(steps, self.batch_size)
                due.clear()
        callback.on_training_end()
        return self

    def save(self, path: Any, exclude: Iterable[str] | None = None, include: Iterable[str] | None = None) -> None:
        """Save the model with its newest transitions, from which it goes on learning the same task."""
        before, buffer = (self._carried, self._carried_from), self.replay_buffer
        if buffer is not None and buffer.size() and self._has_stock_buffer():
            self._carried, self._carried_from = replay.newest(buffer), self._task()
        try:
            super().save(path, exclude, include)
        finally:
            self._carried, self._carried_from = before

    def load_replay_buffer(self, path: Any, truncate_last_traj: bool = True) -> None:
        """Load stored transitions. The model's own `n_steps` and `gamma` apply to them."""
        own = self.replay_buffer
        super().load_replay_buffer(path, truncate_last_traj)
        loaded = self.replay_buffer
        assert loaded is not None
        if loaded.n_envs != self.n_envs:
            self.replay_buffer = own
            raise ValueError(f"the replay buffer is from {loaded.n_envs} environments and the model has {self.n_envs}")
        if type(own) in _STOCK_BUFFERS and type(loaded) in _STOCK_BUFFERS:
            vars(own).update({key: value for key, value in vars(loaded).items() if key not in ("n_steps", "gamma")})
            self.replay_buffer = own

    def _updates_after(self, steps: int) -> int:
        """The updates that follow a rollout of `steps` steps."""
        return self.gradient_steps if self.gradient_steps >= 0 else steps

    def _prepare_call(self, steps: int, reset_num_timesteps: bool) -> None:
        assert self.replay_buffer is not None
        if reset_num_timesteps or self._last_obs is None:  # the environment is about to be reset
            replay.end_episodes(self.replay_buffer)
        if self._carried is not None and self._has_stock_buffer() and self.replay_buffer.size() == 0:
            same_task = self._carried_from is not None and self._carried_from == self._task()
            if same_task or not reset_num_timesteps:
                replay.refill(self.replay_buffer, self._carried)
            else:
                warnings.warn(
                    "the saved model's transitions are left out, since its environment may have been another task. "
                    "If it is the same, pass reset_num_timesteps=False to learn",
                    stacklevel=4,
                )
        self._carried = None
        share_of_life = steps / max(steps + self._earlier_steps + self.num_timesteps, 1)
        self._first_progress = max(share_of_life, _HALF_RATE_UPDATES / (_HALF_RATE_UPDATES + self._n_updates))
        if reset_num_timesteps:
            self._earlier_steps += self.num_timesteps

    def _update_current_progress_remaining(self, num_timesteps: int, total_timesteps: int) -> None:
        """A user's schedule gets Stable-Baselines3's progress. Under that, short calls would stall the default one."""
        super()._update_current_progress_remaining(num_timesteps, total_timesteps)
        schedule = self.learning_rate
        if isinstance(schedule, LinearSchedule) and vars(schedule) == vars(self._defaults["learning_rate"]):
            start = self._num_timesteps_at_start
            done = (num_timesteps - start) / (total_timesteps - start)
            self._current_progress_remaining = self._first_progress * max(1 - done, 0)

    def _task(self) -> bytes | None:
        """A digest of the id, arguments and wrappers of an environment from `gymnasium.make`; None for any other."""
        if self.env is None or not self.env.has_attr("unwrapped"):
            return None
        try:
            spec, layers = self.env.get_attr("spec", 0)[0], self.env.env_method("__str__", indices=0)[0]
            return spec and hashlib.sha256(pickle.dumps((layers, spec.kwargs))).digest()
        except (AttributeError, TypeError, pickle.PicklingError):
            return None

    def _has_stock_buffer(self) -> bool:
        buffer = self.replay_buffer
        return buffer is not None and type(buffer) in _STOCK_BUFFERS and not buffer.optimize_memory_usage

    def _buffer_share(self, wanted: int) -> float:
        """What the replay buffer holds, as a share of `wanted` transitions, and at most 1."""
        buffer = self.replay_buffer
        assert buffer is not None
        return 1.0 if buffer.full else min(buffer.size() * buffer.n_envs / max(wanted, 1), 1.0)

    def _setup_model(self) -> None:
        # Stable-Baselines3 derives these two from `n_steps` and `gamma`, and a saved model must derive them again.
        chosen = self.replay_buffer_class, self.replay_buffer_kwargs
        self.replay_buffer_kwargs = dict(self.replay_buffer_kwargs)
        super()._setup_model()
        self.replay_buffer_class, self.replay_buffer_kwargs = chosen
        if self.seed is not None and (lived := self._earlier_steps + self.num_timesteps):
            self.set_random_seed((self.seed + lived) % 2**32)  # or every load would meet the same noise again
