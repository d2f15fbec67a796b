"""Maps between the task's units and the networks', chosen from data."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn

from .arrays import Array

_KNEE = 4.0  # a compressing scale is nearly linear up to this many spreads, and logarithmic beyond
_DEAD_BAND = 0.25
_STEP_SIZE = 0.3
_SPARSE = 1e-3  # data are sparse if their interquartile range is under this share of their range
_SPARSE_SPREAD = 0.1  # of the range
_FEW = 512  # numbers


def squeeze(values: Tensor, knee: float) -> Tensor:
    """`knee * asinh(values / knee)`, which is nearly linear up to the knee and logarithmic beyond."""
    ratios = values / knee
    if ratios.requires_grad or ratios.numel() < _FEW:
        return knee * torch.asinh(ratios)
    sizes = ratios.abs()  # torch's own `asinh` is not vectorised, and takes six times as long as this
    return torch.hypot(sizes, sizes.new_ones(())).add_(sizes).log_().mul_(knee).copysign_(ratios)


def is_sparse(data: Array) -> Array:
    """For each column of `data` (N, size), whether all but its outliers are nearly equal."""
    lower_quartile, upper_quartile = np.quantile(data, [0.25, 0.75], axis=0)
    return np.asarray(upper_quartile - lower_quartile <= _SPARSE * np.ptp(data, axis=0))


class Scale(nn.Module):
    """Centres and scales each coordinate, and remembers the range of the data."""

    centre: Tensor
    spread: Tensor
    limits: Tensor
    fitted: Tensor

    def __init__(self, size: int, compress: bool) -> None:
        super().__init__()
        self.compress = compress
        self.register_buffer("centre", torch.zeros(size))
        self.register_buffer("spread", torch.ones(size))
        self.register_buffer("limits", torch.tensor([-_KNEE, _KNEE]))
        self.register_buffer("fitted", torch.tensor(False))

    def forward(self, values: Tensor) -> Tensor:
        standard = (values - self.centre) / self.spread
        return squeeze(standard, _KNEE) if self.compress else standard

    def inverse(self, scaled: Tensor) -> Tensor:
        standard = _KNEE * torch.sinh((scaled / _KNEE).clamp(-30, 30)) if self.compress else scaled
        return self.centre + self.spread * standard

    def follow(
        self,
        data: Array,
        span: tuple[float, float] | None = None,
        patience: float = 1.0,
        readers: Iterable[nn.Module] = (),
    ) -> None:
        """Fit `data` (N, size) the first time; later, move part of the way if it has clearly changed.

        The networks keep up with small moves, and with steady data nothing moves at all. `span` is the range,
        in the data's units, that `limits` should cover. `patience` widens the band of changes that are ignored.

        `readers` are networks that take the scaled values. Their first biases take up a move of the centre, which
        would otherwise shift all that they have learned, and can undo a good policy. A new spread is left to
        stretch them, since a quadratic cost looks alike at every size.
        """
        middle, spread, sparse = _location_and_spread(data)
        # Constant data, such as a stretch with no reward, say nothing of the size of what is to come.
        first_guess = np.where(middle == 0, 1.0, np.abs(middle) / 10)
        spread = np.where(spread > 1e-6 * np.abs(middle), spread, self.spread.cpu() if self.fitted else first_guess)
        step_size = _STEP_SIZE if self.fitted else 1.0
        band = patience * _DEAD_BAND if self.fitted else 0.0

        ratio = torch.as_tensor(spread).to(self.spread) / self.spread
        shift = torch.as_tensor(middle).to(self.centre) - self.centre
        covered = self.inverse(self.limits).tolist() if span is not None and self.fitted and sparse.all() else []
        self.spread *= torch.where(ratio.log().abs() > band, ratio**step_size, 1)
        move = torch.where(shift.abs() > 2 * band * self.spread, step_size * shift, 0)
        self.centre += move
        for reader in readers if self.fitted else ():
            if first := next((each for each in reader.modules() if isinstance(each, nn.Linear)), None):
                first.bias.data += first.weight.data @ (move / self.spread)
        if span is not None:
            # A rare outcome is often missing from the data, so where they are sparse the limits never draw in.
            ends = [*span, *covered]
            wanted = self(torch.tensor([min(ends), max(ends)]).to(self.limits))
            gap = torch.stack([wanted[0].clamp(max=-1), wanted[1].clamp(min=1)]) - self.limits
            self.limits += torch.where(gap.abs() > band * self.limits.diff() / 2, step_size * gap, 0)
            self.limits[0].clamp_(max=wanted[0])  # much of a good policy's mass lies near the low end: never cut it off
        self.fitted.fill_(True)


def _location_and_spread(data: Array) -> tuple[Array, Array, Array]:
    """Each column's mean and deviation without its outliers, and whether it is sparse.

    In a sparse column the outliers are all that there is to learn, so they set its spread.
    """
    clipped = np.clip(data, *np.quantile(data, [0.005, 0.995], axis=0))
    extent = np.ptp(data, axis=0)
    sparse = is_sparse(data)
    return clipped.mean(axis=0), np.maximum(clipped.std(axis=0), sparse * _SPARSE_SPREAD * extent), sparse
