"""Defaults that the command line shows. It imports nothing heavy."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

PROBLEM = "data-center"
BENCH_CRITICS = ("quantile", "categorical")
ANY_HEAD = "actor-critic"  # the algorithm that --head implies
CHECK_QUERIES = 64
CHECK_ROLLOUTS = 32
RISK_EPISODES = 1000
CVAR_LEVEL = 0.95


@dataclass(frozen=True)
class Budget:
    """How much data a critic gets, and on how many states it is scored."""

    transitions: int = 200_000
    states: int = 256


@dataclass(frozen=True)
class TrainSettings:
    """`policy` defaults to `linear` for our actor-critics and to `mlp` for the others.

    `exploration` is the argument of our algorithms. By default it depends on them, and on whether the state is seen.
    `head` is a head's name or `package.module:Class`, for the algorithm `actor-critic`.
    """

    algo: str = "split"
    policy: str | None = None
    steps: int = 50_000
    seed: int = 0
    risk_level: float = 0.0
    exploration: float | None = None
    head: str | None = None

    @property
    def name(self) -> str:
        """The agent's, in tables and file names."""
        return self.algo if self.head is None else f"{self.head.rpartition(':')[2]}-{ANY_HEAD}"


@dataclass(frozen=True)
class Conditions:
    """How a task departs from the plain one, which asks for the cost of states under `u = K x`, from on-policy data.

    Attributes
    ----------
    behaviour_noise
        The deviation of the Gaussian noise on the data's actions. With it the task asks for action values.
    policy_noise
        The same for the policy that is evaluated.
    query_noise
        The same for the actions that are asked about, by default `behaviour_noise`.
    offset
        A constant that both policies add to `K x`.
    warp
        Whether the learner sees the state through a fixed nonlinear map.
    longest_episode
        A limit on the steps in an episode of the data.
    """

    behaviour_noise: float | None = None
    policy_noise: float = 0.0
    query_noise: float | None = None
    offset: Sequence[float] | None = None
    warp: bool = False
    longest_episode: int | None = None

    def __post_init__(self) -> None:
        for name in ("behaviour_noise", "policy_noise", "query_noise"):
            value = getattr(self, name)
            if value is not None and (
                isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1e100
            ):
                raise ValueError(f"{name} must be a standard deviation, 0 or more; found {value!r}")
            object.__setattr__(self, name, None if value is None else float(value))
        if not isinstance(self.warp, bool):
            raise ValueError(f"warp must be true or false, found {self.warp!r}")

    def table(self) -> dict[str, Any]:
        """The conditions that differ from the plain ones."""
        return {
            each.name: getattr(self, each.name) for each in fields(self) if getattr(self, each.name) != each.default
        }


PLAIN = Conditions()


def worst(level: float) -> str:
    """The share of the outcomes beyond `level`, as in "5%"."""
    return f"{100 * (1 - level):.6g}%"


def label(
    source: str, gamma: float | None, noise: str | None, observation: str | None = None, conditions: Conditions = PLAIN
) -> str:
    """A task's name in tables: the problem as it was given, and what was changed in it."""
    parts = [source, noise, gamma and f"gamma {gamma:g}", observation]
    for name, value in conditions.table().items():
        words = name.replace("_", " ")
        parts.append(f"{words} {value:g}" if isinstance(value, float) else words)
    return ", ".join(part for part in parts if part)
