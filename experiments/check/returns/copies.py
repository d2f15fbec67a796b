"""The user's environment and copies of it, in numbered slots. Nothing here knows whether a copy is faithful."""

import copy
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle
import gymnasium
import numpy as np
from gymnasium.wrappers import RecordVideo, TimeLimit

from distlqr.experiments.workers import Worker

from . import generators
from .files import FileGuard
from .wrappers import freeze_statistics, layers, without_recorders

SLOTS = 128
Outcome = tuple[Any, float, bool, bool]  # the observation, the reward, terminated, truncated


class Unfaithful(Exception):
    """A copy, a replay or a lifted time limit does not behave as the user's environment does. The text says how."""


@dataclass(frozen=True)
class Start:
    """Reset with `seed`, replay `actions`, and with `branch_seed` go on with new randomness.

    If `lifted`, there is no `TimeLimit`.
    """

    seed: int | None
    actions: Sequence[Any] = ()
    branch_seed: int | None = None
    lifted: bool = False


@dataclass(frozen=True)
class Setup:
    """`statistics` are for normalisers that are blank. If `limit_ends_return`, a truncation is a termination."""

    statistics: Mapping[str, Any]
    limit_ends_return: bool


class Instance:
    """One environment, which records and learns nothing until `undo` closes."""

    def __init__(self, env: Any, setup: Setup, undo: ExitStack) -> None:
        self.env = without_recorders(env, undo)
        freeze_statistics(self.env, setup.statistics, undo)
        self._limit_ends_return = setup.limit_ends_return
        limits = [vars(each) for each in layers(self.env) if isinstance(each, TimeLimit)]
        self.limits = [(each, each["_max_episode_steps"]) for each in limits]
        undo.callback(self._lift_limits, False)

    def start(self, start: Start) -> Outcome:
        """The last outcome of the replay, with the sum of its rewards."""
        self._lift_limits(start.lifted)
        if start.seed is not None:  # or copies would repeat each other's draws from a generator that reset ignores
            generators.reseed(self.env, start.seed)
        observation, _ = self.env.reset(seed=start.seed)
        total = 0.0
        for action in start.actions:
            observation, reward, terminated, truncated = self.step(action if type(action) is int else copy.copy(action))
            total += reward
            if terminated or truncated:
                return observation, total, terminated, truncated
        if start.branch_seed is not None:
            generators.reseed(self.env, start.branch_seed)
        return observation, total, False, False

    def step(self, action: Any) -> Outcome:
        observation, reward, terminated, truncated, _ = self.env.step(action)
        if truncated and self._limit_ends_return:
            terminated, truncated = True, False
        return observation, reward if type(reward) is float else float(np.asarray(reward).item()), terminated, truncated

    def random_state(self, _: None) -> int:
        return generators.random_state(self.env)

    def _lift_limits(self, lifted: bool) -> None:
        for attributes, steps in self.limits:
            attributes["_max_episode_steps"] = sys.maxsize if lifted else steps


Request = tuple[int, Any]  # a slot, and the argument of a method of its instance
Method = Callable[[Instance, Any], Any]


class Group(dict[int, Instance]):
    """The instances that one process holds, made when they are first needed."""

    def __init__(self, make: Callable[[ExitStack], Any], setup: Setup) -> None:
        self._make = make
        self._setup = setup
        self.undo = ExitStack()

    def __missing__(self, slot: int) -> Instance:
        self[slot] = Instance(self._make(self.undo), self._setup, self.undo)
        return self[slot]

    def call(self, method: Method, requests: Sequence[Request]) -> list[Any]:
        return [method(self[slot], argument) for slot, argument in requests]


class Pool:
    """`slots` instances, in this process or shared among workers. The policy always stays in this process."""

    def __init__(self, group: Group, slots: int, guard: FileGuard, workers: Sequence[Worker] = ()) -> None:
        self.slots = slots
        self._group = group
        self._guard = guard
        self._workers = workers

    def call(self, method: Method, arguments: Sequence[Any], slots: Sequence[int] | None = None) -> list[Any]:
        """Call `method` of the instances in `slots`, or in the first ones. An error is the user's unless in a copy."""
        requests = list(enumerate(arguments) if slots is None else zip(slots, arguments, strict=True))
        try:
            with self._guard:
                return self._in_workers(method, requests) if self._workers else self._group.call(method, requests)
        except Exception as error:
            if self.slots == 1:
                raise
            raise Unfaithful(f"a copy of env raised {error!r:.100}") from error

    def _in_workers(self, method: Method, requests: list[Request]) -> list[Any]:
        count = len(self._workers)
        futures = [
            worker.submit(_call_group, method, [request for request in requests if request[0] % count == index])
            for index, worker in enumerate(self._workers)
        ]
        answers = [iter(future.result()) for future in futures]
        return [next(answers[slot % count]) for slot, _ in requests]


@dataclass(frozen=True)
class Source:
    """The user's `own` environment, a pool of it `alone`, and one of `copies` if any can be made."""

    own: Instance
    alone: Pool
    copies: Pool | None
    guard: FileGuard
    jobs: int


@contextmanager
def open_source(env: Any, setup: Setup, jobs: int = 1) -> Iterator[Source]:
    """`env` is an id, an environment or a function that makes one."""
    guard = FileGuard()
    with ExitStack() as stack:
        stack.callback(guard.restore)
        undo = ExitStack()
        stack.callback(_close, undo, guard)
        with guard:
            first, make = _first_and_maker(env, undo)
        undo.enter_context(generators.kept(first, first.observation_space, first.action_space))
        alone = Group(lambda _: first, setup)
        undo.push(alone.undo)
        own = alone[0]
        with guard:
            make = make or _copier(own.env)
        guard.written.clear()
        if make is None and jobs > 1:
            raise ValueError(f"jobs={jobs} needs copies of env, and {first} cannot be copied; give a function")
        copies = None
        if make is not None:
            group = Group(make, setup)
            undo.push(group.undo)
            workers = [stack.enter_context(Worker()) for _ in range(min(jobs, SLOTS) if jobs > 1 else 0)]
            for future in [worker.submit(_open_group, _pickled((make, setup))) for worker in workers]:
                future.result()
            copies = Pool(group, SLOTS, guard, workers)
        yield Source(own, Pool(alone, 1, guard), copies, guard, jobs)


def _close(undo: ExitStack, guard: FileGuard) -> None:
    with guard:
        undo.close()


def _first_and_maker(env: Any, undo: ExitStack) -> tuple[Any, Callable[[ExitStack], Any] | None]:
    """A first environment, and a function that makes others if `env` gives one."""
    if isinstance(env, str):
        try:
            first = _made(partial(gymnasium.make, env), undo)
        except (gymnasium.error.Error, ImportError) as error:
            raise ValueError(f"env {env!r} cannot be made: {error}") from None
        return first, partial(_made, partial(gymnasium.make, first.spec or env))  # a worker may not know the id
    if isinstance(env, gymnasium.Env):
        return env, None
    closing = ExitStack()
    first = _made(env, closing) if callable(env) else env
    if not isinstance(first, gymnasium.Env):
        raise ValueError(
            f"env must be an id, one Gymnasium environment or a function that makes one; found {type(first).__name__}"
        )
    with suppress(Exception):  # if there can be only one, making copies will fail too, and they will be left
        if _made(env, closing).unwrapped is first.unwrapped:
            return first, None
    undo.push(closing)
    return first, partial(_made, env)


def _made(make: Callable[[], Any], undo: ExitStack) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Overwriting existing videos")  # it will record none
        env = make()
    undo.callback(_discard, env)
    return env


def _discard(env: Any) -> None:
    for video in (layer for layer in layers(env) if isinstance(layer, RecordVideo)):
        video.recording = False  # or it would save the frame of a reset over the user's first video
        video.recorded_frames.clear()
    env.close()


def _copier(env: Any) -> Callable[[ExitStack], Any] | None:
    """A deep copy is never closed, since it may share a simulator or a storage with the original."""
    try:
        return partial(_copied, copy.deepcopy(env))
    except Exception:  # it may hold a file, a socket or a simulator's handle
        return None


def _copied(template: Any, _: ExitStack) -> Any:
    return copy.deepcopy(template)


def _pickled(recipe: object) -> bytes:
    try:
        return bytes(cloudpickle.dumps(recipe))
    except Exception as error:
        raise ValueError(f"with jobs over 1, env is sent to other processes, and it cannot be: {error}") from None


_worker_groups: list[Group] = []


def _open_group(recipe: bytes) -> None:
    _worker_groups.append(Group(*cloudpickle.loads(recipe)))


def _call_group(method: Method, requests: list[Request]) -> list[Any]:
    return _worker_groups[-1].call(method, requests)
