"""The probe: a few states, in which each classic fault of a distributional agent leaves its own mark."""

from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from distlqr.analytic import validation
from distlqr.analytic.validation import Array

GAMMA = 0.9
RETURN_BOUND = 4.0

Outcome = tuple[float, int, float, bool]


@dataclass(frozen=True)
class ProbeState:
    """A state. `rewards` maps each reward to its probability, for each action or once for both.

    The episode goes on to `next_state`, or if the state `ends` it, has that as its last observation. `cut_chance` is
    the chance that a time limit cuts the episode on that step.
    """

    name: str
    description: str
    rewards: tuple[dict[float, float], ...]
    next_state: str = "zero"
    ends: bool = True
    cut_chance: float = 0.0


def _leading_to(next_state: str, name: str, reward: float, cut_chance: float = 0.0) -> ProbeState:
    cut = ", and the time limit cuts half of its episodes" if cut_chance else ""
    return ProbeState(name, f"leads to {next_state}{cut}", ({reward: 1.0},), next_state, False, cut_chance)


# These are frozen: a change needs a new environment id. Only the first reward lies on an atom of any usual support.
STATES = (
    ProbeState("zero", "ends with a reward of exactly 0", ({0.0: 1.0},)),
    ProbeState("exit", "ends, with prize as its last observation", ({-0.731: 1.0},), "prize"),
    ProbeState("prize", "ends with a large reward", ({3.071: 1.0},)),
    _leading_to("prize", "to-prize", 0.271),
    _leading_to("to-prize", "cut", -0.311, cut_chance=0.5),
    ProbeState("coin", "ends with an uneven coin", ({-1.731: 0.85, 2.931: 0.15},)),
    _leading_to("coin", "to-coin", -0.291),
    _leading_to("to-coin", "far-coin", 0.331),
    ProbeState("gamble", "offers a safe action and a better, risky one", ({-0.331: 1.0}, {-2.691: 0.3, 2.711: 0.7})),
    _leading_to("gamble", "to-gamble", 0.231),
    ProbeState("fork", "offers a sure reward, or the risk of losing it", ({2.331: 1.0}, {-3.131: 0.6, 2.331: 0.4})),
    _leading_to("fork", "to-fork", -0.231),
)
# The chain is longer than a target of five steps, and the values along it lie far apart.
STATES_V1 = (
    *STATES,
    ProbeState("maybe-zero", "ends with exactly 0 or a large reward", ({0.0: 0.42, 3.731: 0.58},)),
    ProbeState("summit", "ends a chain of six steps", ({3.331: 1.0},)),
    _leading_to("summit", "chain-1", -3.431),
    _leading_to("chain-1", "chain-2", 3.331),
    _leading_to("chain-2", "chain-3", -1.731),
    _leading_to("chain-3", "chain-4", -2.331),
    _leading_to("chain-4", "chain-5", 3.331),
)
INDEX = {state.name: index for index, state in enumerate(STATES_V1)}


class ProbeEnv(gymnasium.Env[Array, Any]):
    """`distlqr/Probe-v0`. Train an agent on it with `gamma=0.9`, then call `distlqr.experiments.probe`.

    Observations are one-hot. An episode ends or is cut within three steps, and every return lies between -4 and 4.
    Episodes start so that every state is visited equally often.

    Parameters
    ----------
    continuous
        Whether the action is a `Box` that changes nothing. Each state then acts as under its better action.
    reward_scale
        Multiplies every reward.

    Attributes
    ----------
    gamma
        The discount to train with.
    P
        The table, as `FiniteMDP` takes it. With `continuous` it has one action.
    initial_state_distrib, cut_chances
        For each state, the chance that an episode starts there, and that the time limit cuts the step from it.
    """

    gamma = GAMMA
    probe_version = 0
    states: tuple[ProbeState, ...] = STATES
    _resets = 0
    _repeated_seeds = 0
    _last_seed: int | None = None

    def __init__(self, continuous: bool = False, reward_scale: float = 1.0, render_mode: None = None) -> None:
        if render_mode is not None:  # a TypeError is what Stable-Baselines3 expects, to try again without it
            raise TypeError(f"there is nothing to render, so render_mode must be None; found {render_mode!r}")
        if not isinstance(continuous, bool | np.bool_):
            raise ValueError(f"continuous must be True or False, found {continuous!r}")
        scale = validation.finite("reward_scale", reward_scale)
        if scale.ndim or not 1e-9 <= scale <= 1e9:
            raise ValueError(f"reward_scale must be a number from 1e-9 to 1e9, found {reward_scale}")
        self.continuous = bool(continuous)
        self.reward_scale = float(scale)
        self.observation_space = spaces.Box(0, 1, (len(self.states),), np.float32)
        self.action_space = spaces.Box(-1, 1, (1,), np.float32) if continuous else spaces.Discrete(2)
        self.P = {index: self._outcomes(state) for index, state in enumerate(self.states)}
        self.cut_chances = np.array([state.cut_chance for state in self.states])
        self.initial_state_distrib = _even_starts(self.states)
        self._cumulative_starts = np.cumsum(self.initial_state_distrib)[:-1]
        self._state: int | None = None

    @property
    def repeats_its_seed(self) -> bool:
        """Whether most resets so far have had the seed of the one before, and so began the same episode again."""
        return self._repeated_seeds > max(self._resets / 2, 10)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self._resets += 1
        self._repeated_seeds += seed is not None and seed == self._last_seed
        self._last_seed = seed
        if options:
            raise ValueError(f"the probe takes no options, found {', '.join(map(str, options))}")
        self._state = int(self._cumulative_starts.searchsorted(self.np_random.random(), "right"))
        return self._one_hot(self._state), {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if self._state is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        outcomes = self.P[self._state][self._column(action)]
        _, next_state, reward, terminated = outcomes[0 if self.np_random.random() < outcomes[0][0] else 1]
        truncated = bool(self.np_random.random() < self.cut_chances[self._state])
        self._state = next_state
        return self._one_hot(next_state), reward, terminated, truncated, {}

    def _one_hot(self, state: int) -> Array:
        observation = np.zeros(len(self.states), np.float32)
        observation[state] = 1
        return observation

    def _column(self, action: Any) -> int:
        values = np.asarray(action)
        if self.continuous and values.size == 1:
            return 0
        if values.size != 1 or values.item() not in (0, 1):
            raise ValueError(f"action must be in {self.action_space}, found {action!r:.60}")
        return int(values.item())

    def _outcomes(self, state: ProbeState) -> dict[int, list[Outcome]]:
        by_action = [state.rewards[0], state.rewards[-1]]
        if self.continuous:
            by_action = [max(by_action, key=lambda rewards: sum(reward * p for reward, p in rewards.items()))]
        next_state = INDEX[state.next_state]
        return {
            action: [(p, next_state, self.reward_scale * reward, state.ends) for reward, p in rewards.items()]
            for action, rewards in enumerate(by_action)
        }


class ProbeEnvV1(ProbeEnv):
    """`distlqr/Probe-v1`: version 0 and seven more states, with episodes longer than a target of five steps."""

    probe_version = 1
    states = STATES_V1


def make_probe(version: int, continuous: bool = False, reward_scale: float = 1.0) -> ProbeEnv:
    return (ProbeEnv, ProbeEnvV1)[validation.count("the probe's version", version, 0, 1)](continuous, reward_scale)


def _even_starts(states: tuple[ProbeState, ...]) -> Array:
    """Each state starts as many episodes as it needs to be visited as often as the others."""
    starts = np.ones(len(states))
    for state in states:
        if not state.ends:
            starts[INDEX[state.next_state]] -= 1 - state.cut_chance
    return np.asarray(starts / starts.sum())
