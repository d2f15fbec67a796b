"""The learning loop of our agents. How training is cut into calls, saves and loads changes only the learning rate."""

import warnings
from collections.abc import Iterable
from typing import Any, ClassVar, Self, TypedDict

import torch
from stable_baselines3.common.buffers import DictReplayBuffer, NStepReplayBuffer, ReplayBuffer
from stable_baselines3.common.noise import ActionNoise
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.type_aliases import MaybeCallback, Schedule, TrainFreq
from stable_baselines3.common.utils import LinearSchedule

from distlqr.agents.core.arrays import Array

from . import carried, replay

_STOCK_BUFFERS = (ReplayBuffer, NStepReplayBuffer, DictReplayBuffer)
_VETTING_STEPS = 64  # new ones, against which a saved model's transitions are compared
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
    _keep_carried: bool | None = None  # whether they are of the present task, if the user has said
    _said_same = False  # whether `learn` was told to go on where the model had stopped
    _unvetted: int | None = None  # the steps taken since they entered the buffer, until they have been compared

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 4,
        tb_log_name: str = "",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        """Train for `total_timesteps` more steps. The random warm-up happens once in a model's life.

        The default learning rate falls linearly to a hundredth within each call. A later call starts at the first rate
        times `steps of this call / steps of all calls`, or times `2000 / (2000 + updates so far)` if that is more, so
        that short calls do not stall. A schedule of your own gets Stable-Baselines3's progress.
        """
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
            is_last = self.num_timesteps >= total_timesteps
            if self._unvetted is not None:
                self._unvetted += rollout.episode_timesteps
                if is_last or self._unvetted >= _VETTING_STEPS:
                    self._vet_carried(self._unvetted)
            # A loaded model makes its updates once it has data that it can use.
            has_data = self._unvetted is None and self._buffer_share(min(self.learning_starts, self.batch_size)) == 1
            if has_data or is_last:
                for progress, steps in due:
                    self._current_progress_remaining = progress
                    self.train(steps, self.batch_size)
                due.clear()
        self._finish_call()
        callback.on_training_end()
        return self

    def save(self, path: Any, exclude: Iterable[str] | None = None, include: Iterable[str] | None = None) -> None:
        """Save the model with its newest transitions, from which it goes on learning the same task."""
        before = self._carried
        buffer = self.replay_buffer
        if buffer is not None and buffer.size() and self._has_stock_buffer():
            self._carried = carried.newest(buffer, buffer.size())
        try:
            super().save(path, exclude, include)
        finally:
            self._carried = before

    def load_replay_buffer(self, path: Any, truncate_last_traj: bool = True) -> None:
        """Load stored transitions. The model's own `n_steps` and `gamma` apply to them."""
        own = self.replay_buffer
        super().load_replay_buffer(path, truncate_last_traj)
        self._unvetted = None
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
        can_refill = self._has_stock_buffer() and self.replay_buffer.size() == 0
        if self._carried is not None and can_refill and self._keep_carried is not False:
            carried.refill(self.replay_buffer, self._carried)
            self._unvetted = None if self._keep_carried else 0
            self._said_same = not reset_num_timesteps
        self._carried = None
        share_of_life = steps / max(steps + self._earlier_steps + self.num_timesteps, 1)
        self._first_progress = max(share_of_life, _HALF_RATE_UPDATES / (_HALF_RATE_UPDATES + self._n_updates))
        if reset_num_timesteps:
            self._earlier_steps += self.num_timesteps

    def _finish_call(self) -> None:
        """Runs after a call's last update, and before its callbacks hear that it has ended."""

    def _update_current_progress_remaining(self, num_timesteps: int, total_timesteps: int) -> None:
        """A user's schedule gets Stable-Baselines3's progress. Under that, short calls would stall the default one."""
        super()._update_current_progress_remaining(num_timesteps, total_timesteps)
        schedule = self.learning_rate
        if isinstance(schedule, LinearSchedule) and vars(schedule) == vars(self._defaults["learning_rate"]):
            start = self._num_timesteps_at_start
            done = (num_timesteps - start) / (total_timesteps - start)
            self._current_progress_remaining = self._first_progress * max(1 - done, 0)

    def _vet_carried(self, new: int) -> None:
        """Keep the saved model's transitions or drop them, now that the buffer also has `new` ones from this task."""
        assert self.replay_buffer is not None
        self._unvetted = None
        if carried.contradicted(self.replay_buffer, new):
            carried.refill(self.replay_buffer, carried.newest(self.replay_buffer, new // self.n_envs))
            warnings.warn(
                "the saved model's transitions are left out, since this environment's rewards are unlike theirs. If it "
                "is the same task after all, pass keep_transitions=True to load",
                stacklevel=3,
            )
        elif not self._said_same:
            warnings.warn(
                "training goes on from the saved model's transitions, which is right only if this environment is the "
                "same task. Say whether it is: pass keep_transitions=True or False to load",
                stacklevel=3,
            )

    def _has_stock_buffer(self) -> bool:
        buffer = self.replay_buffer
        return buffer is not None and type(buffer) in _STOCK_BUFFERS and not buffer.optimize_memory_usage

    def _buffer_share(self, wanted: int) -> float:
        """What the replay buffer holds, as a share of `wanted` transitions, and at most 1."""
        buffer = self.replay_buffer
        assert buffer is not None
        return 1.0 if buffer.full else min(buffer.size() * buffer.n_envs / max(wanted, 1), 1.0)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_keep_carried", "_said_same", "_unvetted", "_carried_from"]

    def _setup_model(self) -> None:
        # Stable-Baselines3 derives these two from `n_steps` and `gamma`, and a saved model must derive them again.
        chosen = self.replay_buffer_class, self.replay_buffer_kwargs
        self.replay_buffer_kwargs = dict(self.replay_buffer_kwargs)
        super()._setup_model()
        self.replay_buffer_class, self.replay_buffer_kwargs = chosen
        if self.seed is not None and (lived := self._earlier_steps + self.num_timesteps):
            self.set_random_seed((self.seed + lived) % 2**32)  # or every load would meet the same noise again
