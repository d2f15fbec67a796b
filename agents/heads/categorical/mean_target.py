"""Regression as classification: the target is one number, the cost plus the discounted next *mean*.

So the softmax is the law of that target. It holds the randomness of one backup, and not that of the return.
"""

import torch
from torch import Tensor, nn

from .c51 import CategoricalHead, project

_MARGIN = 4.0  # deviations of the smoothing, between the span and the last bins


class TwoHotHead(CategoricalHead):
    """As in DreamerV3 (Hafner et al., arXiv:2301.04104): bins that are even in the symlog of the cost.

    A target is shared between its two neighbours in the proportion that keeps its value.
    """

    standard_units = False

    def support(self) -> Tensor:
        low, high = self.span.sign() * self.span.abs().log1p()
        symlogs = torch.lerp(low, high, self.grid)
        return symlogs.sign() * symlogs.abs().expm1()

    def target_probabilities(self, values: Tensor, weights: Tensor) -> Tensor:
        support = self.support()
        targets = _means(values, weights)
        lower = (torch.searchsorted(support, targets) - 1).clamp(0, self.count - 2)
        places = lower + (targets - support[lower]) / support.diff()[lower].clamp(min=1e-30)
        return project(places, torch.ones_like(places), self.count)


class HLGaussHead(CategoricalHead):
    """The histogram loss (Farebrother et al., arXiv:2403.03950): even bins, and a normal law around the target."""

    standard_units = False
    smoothing = 0.75  # the normal law's deviation, in bins

    def ends(self) -> Tensor:
        """Wider than the span, since a normal law that is cut off at an end moves the mean."""
        low, high = self.span
        margin = min(_MARGIN * self.smoothing, self.count / 8)
        step = (high - low) / (self.count - 1 - 2 * margin)
        return torch.stack([low - margin * step, high + margin * step])

    def target_probabilities(self, values: Tensor, weights: Tensor) -> Tensor:
        places = self.places(_means(values, weights)).clamp(0, self.count - 1)
        edges = torch.arange(self.count + 1).to(places) - 0.5
        masses = torch.special.ndtr((edges - places) / self.smoothing).diff(dim=1)
        return nn.functional.normalize(masses, p=1, dim=1)


def _means(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).sum(dim=1, keepdim=True)
