"""Many copies of the user's environment, stepped together so that the policy is called on batches."""

import copy
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle
import gymnasium
import numpy as np
from gymnasium.utils import EzPickle
from gymnasium.wrappers import TimeLimit

from distlqr.agents.core import batches
from distlqr.experiments.workers import Worker

from .generators import layers, random_state, reseed

SLOTS = 128
_TRIAL_STEPS = 100
Outcome = tuple[Any, float, bool, bool]  # the observation, the reward, terminated, truncated


@dataclass(frozen=True)
class Start:
    """Reset with `seed` and replay `actions`. With `branch_seed`, go on with new randomness and no time limit."""

    seed: int
    actions: Sequence[Any] = ()
    branch_seed: int | None = None


class Instance:
    """One environment. Its wrappers' running statistics are frozen until it is released."""

    def __init__(self, env: Any) -> None:
        self.env = env
        self._limits = [(each, vars(each)["_max_episode_steps"]) for each in layers(env) if isinstance(each, TimeLimit)]
        self._frozen = [each for each in layers(env) if getattr(each, "update_running_mean", False)]
        for wrapper in self._frozen:
            wrapper.update_running_mean = False

    @property
    def has_time_limit(self) -> bool:
        return bool(self._limits)

    def start(self, start: Start) -> Outcome:
        """The last outcome of the replay, with the sum of its rewards."""
        self._lift_limits(start.branch_seed is not None)
        reseed(self.env, start.seed)  # or copies would repeat each other's draws from a generator that reset ignores
        observation, _ = self.env.reset(seed=start.seed)
        total = 0.0
        for action in start.actions:
            observation, reward, terminated, truncated = self.step(copy.copy(action))
            total += reward
            if terminated or truncated:
                return observation, total, terminated, truncated
        if start.branch_seed is not None:
            reseed(self.env, start.branch_seed)
        return observation, total, False, False

    def step(self, action: Any) -> Outcome:
        observation, reward, terminated, truncated, _ = self.env.step(action)
        return observation, reward if type(reward) is float else float(np.asarray(reward).item()), terminated, truncated

    def release(self) -> None:
        self._lift_limits(False)
        for wrapper in self._frozen:
            wrapper.update_running_mean = True

    def _lift_limits(self, lifted: bool) -> None:
        for wrapper, steps in self._limits:
            vars(wrapper)["_max_episode_steps"] = sys.maxsize if lifted else steps


class Group:
    """The copies that one process holds, made when they are first needed."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make
        self._instances: dict[int, Instance] = {}

    def start(self, starts: Sequence[tuple[int, Start]]) -> list[Outcome]:
        for slot, _ in starts:
            if slot not in self._instances:
                self._instances[slot] = Instance(self._make())
        return [self._instances[slot].start(start) for slot, start in starts]

    def step(self, actions: Sequence[tuple[int, Any]]) -> list[Outcome]:
        return [self._instances[slot].step(action) for slot, action in actions]

    def random_states(self, slots: Sequence[tuple[int, None]]) -> list[bytes]:
        return [random_state(self._instances[slot].env) for slot, _ in slots]

    def close(self) -> None:
        for instance in self._instances.values():
            instance.env.close()


class Copies:
    """`slots` environments, in this process or shared among workers. The policy always stays in this process."""

    def __init__(self, original: Instance, group: Group, slots: int, workers: Sequence[Worker] = ()) -> None:
        self.observation_space = original.env.observation_space
        self.action_space = original.env.action_space
        self.has_time_limit = original.has_time_limit
        self.slots = slots
        self._group = group
        self._workers = workers

    def start(self, starts: Sequence[Start]) -> list[Outcome]:
        """Start the first `len(starts)` slots."""
        return self._call("start", list(enumerate(starts)))

    def step(self, slots: Sequence[int], actions: Sequence[Any]) -> list[Outcome]:
        return self._call("step", list(zip(slots, actions, strict=True)))

    def random_states(self, count: int) -> list[bytes]:
        """Of the first `count` slots. They stay the same while nothing random happens."""
        return self._call("random_states", [(slot, None) for slot in range(count)])

    def _call(self, method: str, requests: list[tuple[int, Any]]) -> list[Any]:
        if not self._workers:
            return list(getattr(self._group, method)(requests))
        count = len(self._workers)
        futures = [
            worker.submit(_call_group, method, [request for request in requests if request[0] % count == index])
            for index, worker in enumerate(self._workers)
        ]
        answers = [iter(future.result()) for future in futures]
        return [next(answers[slot % count]) for slot, _ in requests]


@contextmanager
def open_copies(env: Any, jobs: int = 1) -> Iterator[Copies]:
    """Copies of an id, an environment or a function that makes one. One that cannot be copied is used alone."""
    with ExitStack() as stack:
        make, first = _source(env, stack)
        original = Instance(first)
        stack.callback(original.release)
        make = make or _copier(original)
        if make is None:
            if jobs > 1:
                raise ValueError(f"jobs={jobs} needs copies of env, and {first} cannot be copied; give a function")
            yield Copies(original, Group(lambda: first), slots=1)
            return
        group = Group(make)
        stack.callback(group.close)
        workers = [stack.enter_context(Worker()) for _ in range(min(jobs, SLOTS) if jobs > 1 else 0)]
        for future in [worker.submit(_open_group, _pickled(make)) for worker in workers]:
            future.result()
        yield Copies(original, group, SLOTS, workers)


def _source(env: Any, stack: ExitStack) -> tuple[Callable[[], Any] | None, Any]:
    """A function that makes new environments, if `env` gives one, and a first environment."""
    if isinstance(env, str):
        try:
            first = gymnasium.make(env)
        except (gymnasium.error.Error, ImportError) as error:
            raise ValueError(f"env {env!r} cannot be made: {error}") from None
        stack.callback(first.close)
        return partial(
            gymnasium.make, first.spec or env
        ), first  # a worker does not know the ids that were registered here
    made = callable(env) and not isinstance(env, gymnasium.Env)
    first = env() if made else env
    if not isinstance(first, gymnasium.Env):
        raise ValueError(
            f"env must be an id, one Gymnasium environment or a function that makes one; found {type(first).__name__}"
        )
    if not made:
        return None, first
    second = env()
    if second.unwrapped is first.unwrapped:
        return None, first
    second.close()
    stack.callback(first.close)
    return env, first


def _copier(original: Instance) -> Callable[[], Any] | None:
    """A function that copies the environment, if a copy behaves as it does."""
    try:
        trial = Instance(copy.deepcopy(original.env))
    except Exception:  # it may hold a file, a socket or a simulator's handle
        return None
    expected = _trace(original)
    faithful = _same_trace(expected, _trace(trial))
    if isinstance(original.env.unwrapped, EzPickle):  # its copy is built anew, and lacks what was set afterwards
        faithful = faithful and _settings(original.env) == _settings(trial.env)
    elif not faithful:
        faithful = not _same_trace(expected, _trace(original))  # the original does not repeat itself either
    trial.env.close()
    return partial(copy.deepcopy, original.env) if faithful else None


def _trace(instance: Instance) -> list[Outcome]:
    space = copy.deepcopy(instance.env.action_space)
    space.seed(0)
    outcomes = [copy.deepcopy(instance.start(Start(0)))]
    while len(outcomes) < _TRIAL_STEPS and not any(outcomes[-1][2:]):
        outcomes.append(copy.deepcopy(instance.step(space.sample())))
    return outcomes


def _same_trace(first: list[Outcome], second: list[Outcome]) -> bool:
    return len(first) == len(second) and all(map(batches.alike, first, second))


def _settings(env: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(env.unwrapped).items() if isinstance(value, int | float | str)}


def _pickled(make: Callable[[], Any]) -> bytes:
    try:
        return bytes(cloudpickle.dumps(make))
    except Exception as error:
        raise ValueError(f"with jobs over 1, env is sent to other processes, and it cannot be: {error}") from None


_worker_groups: list[Group] = []


def _open_group(make: bytes) -> None:
    _worker_groups.append(Group(cloudpickle.loads(make)))


def _call_group(method: str, requests: list[tuple[int, Any]]) -> Any:
    return getattr(_worker_groups[-1], method)(requests)
