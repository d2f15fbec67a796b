"""C51 on a support that never changes, with the rewards scaled to suit it."""

from itertools import accumulate

import numpy as np
import torch
from torch import Tensor

from distlqr.agents.core.transitions import Transitions

from .c51 import CategoricalHead

_REACH = 5.0


class FixedC51Head(CategoricalHead):
    """SimbaV2's critic (Lee et al., arXiv:2502.15280): 101 atoms from -5 to 5, in a unit that follows the rewards.

    The unit is the deviation of the running discounted sum of rewards, or a fifth of that sum's largest size so far,
    whichever is more. To divide the rewards by it is to multiply the support by it.
    """

    default_atoms = 101
    standard_units = False
    unit: Tensor
    largest: Tensor

    def __init__(self, features: int, atoms: int) -> None:
        super().__init__(features, atoms)
        self.register_buffer("unit", torch.tensor(1.0))
        self.register_buffer("largest", torch.tensor(0.0))

    def follow_data(self, transitions: Transitions, gamma: float) -> None:
        # As in the authors' `RewardNormalizer`, the sum starts again with an episode's last step, even if it was cut.
        discounts = transitions.discounts(gamma) * ~transitions.last
        steps = zip(discounts.tolist(), transitions.costs.tolist(), strict=True)
        sums = np.array(list(accumulate(steps, lambda total, step: step[0] * total + step[1], initial=0.0))[1:])
        self.largest.clamp_(min=np.abs(sums).max())
        if self.largest > 0:
            self.unit.fill_(max(sums.std(), self.largest.item() / _REACH))

    def ends(self) -> Tensor:
        return torch.stack([-_REACH * self.unit, _REACH * self.unit])
