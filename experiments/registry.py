"""Every critic and algorithm that the command takes by name. An entry here is all that a new one needs.

Classes are named as `module:Class` and not imported, so that the command can list them without loading torch.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from distlqr.agents.registry import HEADS

from .settings import ANY_HEAD


@dataclass(frozen=True)
class Critic:
    """A `head` that `TDCritic` trains with these `options`, or a `learner`: a class with `fit` and `predict`.

    One that is made for a single `family` of tasks has results on those alone.
    """

    summary: str
    head: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    learner: str | None = None
    family: str | None = None


CRITICS = {
    **{name: Critic(entry.summary, name) for name, entry in HEADS.items()},
    "quantile-huber": Critic("quantile, with the usual Huber loss (kappa 1)", "quantile", {"kappa": 1.0}),
    "plugin": Critic(
        "fits the linear-quadratic model, then computes its law",
        learner="distlqr.experiments.critics.plugin:PluginCritic",
        family="linear",
    ),
    "counting": Critic(
        "counts a finite task's transitions, then computes that table's law",
        learner="distlqr.experiments.critics.counting:CountingCritic",
        family="finite",
    ),
}


@dataclass(frozen=True)
class Algorithm:
    """An agent of `distlqr train`.

    Attributes
    ----------
    copies
        Of the plant. An off-policy algorithm makes one update after each step of them all, so those whose updates take
        longest get more copies.
    policies, takes
        The values that `--policy` may have, the default first; and which other `TrainSettings` it uses.
    lqr, lqg
        The constructor's arguments on each kind of plant. On LQG the unseen part of the state makes costs far noisier
        than anything a small action changes, and it persists from step to step. So every algorithm explores widely.
    budgeted
        Whether one training serves every level, so that `--risk-level` only chooses the one that is scored.
    """

    summary: str
    path: str
    copies: int = 4
    policies: tuple[str, ...] = ("mlp",)
    takes: tuple[str, ...] = ()
    lqr: Mapping[str, Any] = field(default_factory=dict)
    lqg: Mapping[str, Any] = field(default_factory=dict)
    discrete: bool = False
    budgeted: bool = False


_actor_critic = partial(
    Algorithm,
    policies=("linear", "mlp"),
    takes=("risk_level", "exploration"),
    lqg={"exploration": 0.8},
)
_dqn = partial(Algorithm, takes=("exploration",), discrete=True)

ALGORITHMS = {
    "split": _actor_critic(
        "our best agent and the default: an actor with the split critic",
        "distlqr.agents:SplitActorCritic",
        copies=8,
        lqg={"exploration": 1.5},
    ),
    ANY_HEAD: _actor_critic(
        "our actor-critic with the critic that --head names",
        "distlqr.agents:DistributionalActorCritic",
        takes=("risk_level", "exploration", "head"),
    ),
    "d4pg": _actor_critic("our actor-critic with the categorical critic", "distlqr.agents:D4PG"),
    "qrd4pg": _actor_critic("our actor-critic with the quantile critic", "distlqr.agents:QRD4PG"),
    "iqnd4pg": _actor_critic("our actor-critic with the iqn critic", "distlqr.agents:IQND4PG"),
    "sdpg": _actor_critic("our actor-critic with the sample critic", "distlqr.agents:SDPG"),
    "c51": _dqn("our DQN with the categorical critic, on the discrete task", "distlqr.agents:C51"),
    "qrdqn": _dqn("the same with the quantile critic", "distlqr.agents:QRDQN"),
    "iqn": _dqn("the same with the iqn critic", "distlqr.agents:IQN", copies=8),
    "fqf": _dqn("the same with the fqf critic", "distlqr.agents:FQF", copies=8),
    "cvar-dqn": Algorithm(
        "our DQN for the least CVaR of the whole cost",
        "distlqr.agents:CVaRDQN",
        copies=8,
        takes=("risk_level", "exploration"),
        discrete=True,
        budgeted=True,
    ),
    "cvar-actor-critic": _actor_critic(
        "the same for Box actions", "distlqr.agents:CVaRActorCritic", copies=8, policies=("mlp",), budgeted=True
    ),
    "ppo": Algorithm(
        "Stable-Baselines3's PPO",
        "stable_baselines3:PPO",
        lqr={"n_steps": 250, "batch_size": 250, "gae_lambda": 0.5, "policy_kwargs": {"log_std_init": -0.3}},
        lqg={"n_steps": 500, "batch_size": 500, "gae_lambda": 0.0, "policy_kwargs": {"log_std_init": 0.7}},
    ),
    "sac": Algorithm("Stable-Baselines3's SAC", "stable_baselines3:SAC"),
    "td3": Algorithm("Stable-Baselines3's TD3", "stable_baselines3:TD3"),
    "tqc": Algorithm("sb3-contrib's TQC; needs the tqc extra", "sb3_contrib:TQC"),
}
