"""How a head is trained on stored steps. It may have the optimiser, weight decay and early stopping of `split`."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np
import torch
from torch import nn

from distlqr.agents.core.steps import Steps
from distlqr.agents.heads.network import CriticNetwork, adam
from distlqr.agents.split.settings import SETTINGS
from distlqr.agents.split.soap import Soap, pace


class _SoapOptimizer(torch.optim.Optimizer):
    """SOAP for the matrices, and Adam for the biases. The learning rate warms up."""

    def __init__(self, parameters: Iterable[nn.Parameter], learning_rate: float) -> None:
        super().__init__(parameters, {"lr": learning_rate})
        self._done = 0
        everything = self.param_groups[0]["params"]
        self._matrices = [each for each in everything if each.ndim == 2]
        self._soap = Soap([each.detach() for each in self._matrices], SETTINGS.widest_preconditioned)
        self._adam = adam([each for each in everything if each.ndim != 2], learning_rate)

    def step(self) -> None:  # type: ignore[override]
        rate = self.param_groups[0]["lr"] * pace(self._done)
        self._done += 1
        self._soap.step([torch.zeros_like(each) if each.grad is None else each.grad for each in self._matrices], rate)
        self._adam.param_groups[0]["lr"] = rate
        self._adam.step()


_OPTIMIZERS = {"adam": adam, "soap": _SoapOptimizer}


@dataclass(frozen=True)
class CriticSettings:
    """How a `TDCritic` trains.

    Attributes
    ----------
    atoms
        By default 64 for `quantile`, 101 for `fixed-c51` and 128 for the others.
    kappa
        The Huber threshold, in units of the observed returns' spread. Only 0 estimates quantiles.
    n_steps
        Steps of observed cost in each target. By default a fifth of `1 / (1 - gamma)`, or nearly the whole horizon if
        on-policy data show that the observation is not a Markov state. No target spans an off-policy step.
    target_share
        How far the target network moves towards the learner at each update.
    optimizer
        `"adam"` or `"soap"`. The learning rate falls along a cosine.
    weight_decay
        The hidden layers' decay, as in AdamW, is this over the number of transitions. So scarce data get more.
    early_stopping
        Whether to make only 0.3 updates for each transition, though at least 1,500.
    """

    updates: int = 6000
    batch_size: int = 256
    learning_rate: float = 3e-3
    hidden: tuple[int, ...] = (64, 64)
    atoms: int | None = None
    kappa: float = 0.0
    n_steps: int | None = None
    target_share: float = 0.05
    optimizer: str = "adam"
    weight_decay: float = 0.0
    early_stopping: bool = False

    def __post_init__(self) -> None:
        counts = [("updates", self.updates), ("batch_size", self.batch_size), *(("hidden", n) for n in self.hidden)]
        counts += [(name, getattr(self, name)) for name in ("atoms", "n_steps") if getattr(self, name) is not None]
        for name, value in counts:
            least = 2 if name == "atoms" else 1
            if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
                raise ValueError(f"{name} must be a whole number, {least} or more; found {value!r}")
        for name, most in (("kappa", 1e6), ("learning_rate", 1.0), ("target_share", 1.0), ("weight_decay", 1e9)):
            if not isinstance(value := getattr(self, name), int | float) or not 0 <= value <= most:
                raise ValueError(f"{name} must be a number from 0 to {most:g}; found {value!r}")
        for name, choices in (("optimizer", tuple(_OPTIMIZERS)), ("early_stopping", (False, True))):
            if (value := getattr(self, name)) not in choices:
                raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}; found {value!r}")


def train(network: CriticNetwork, steps: Steps, settings: CriticSettings, seed: int) -> Iterator[float]:
    """Yields the loss after each update. After an early stop it repeats the last, as `split` does."""
    updates = SETTINGS.useful_updates(settings.updates, len(steps)) if settings.early_stopping else settings.updates
    optimizer = _OPTIMIZERS[settings.optimizer](network.online.parameters(), settings.learning_rate)
    hidden = [each.detach() for each in network.online.body.parameters() if each.ndim == 2]
    rng = torch.Generator().manual_seed(seed)
    for update in range(updates):
        rate = settings.learning_rate * (1 + math.cos(math.pi * update / updates)) / 2
        optimizer.param_groups[0]["lr"] = rate
        for weights in hidden if settings.weight_decay else ():
            weights.div_(1 + rate * settings.weight_decay / len(steps))
        batch = steps[torch.randint(len(steps), (settings.batch_size,), generator=rng)]
        loss = network.td_update(batch, optimizer, settings.target_share, rng).item()
        yield loss
    yield from repeat(loss, settings.updates - updates)
