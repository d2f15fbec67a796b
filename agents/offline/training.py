"""How a head is trained on stored steps. It may have the optimiser, weight decay and early stopping of `split`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np
import torch

from distlqr.agents.core.steps import Steps
from distlqr.agents.heads.network import CriticNetwork, adam
from distlqr.agents.split.settings import SETTINGS
from distlqr.agents.split.soap import SoapOptimizer

_OPTIMIZERS = {"adam": adam, "soap": SoapOptimizer}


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
