"""Observations of any space that we take, as the flat rows of floats that the networks see."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor


def can_encode(space: spaces.Space[Any]) -> bool:
    parts = space.values() if isinstance(space, spaces.Dict) else [space]
    return all(
        isinstance(part, spaces.Box | spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary) for part in parts
    )


def encode(space: spaces.Space[Any], batch: Any, keep_double: bool = False) -> Tensor:
    """Rows of `spaces.flatdim(space)` floats. Each discrete number becomes one-hot, and a Dict's parts are joined."""
    if isinstance(space, spaces.Dict):
        return torch.cat([encode(part, batch[key], keep_double) for key, part in space.items()], dim=1)
    rows = torch.as_tensor(batch).reshape(len(batch), -1)
    if not isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        return rows if keep_double and rows.dtype == torch.float64 else rows.float()
    sizes = torch.tensor(np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec)).long().to(rows.device)
    indices = rows - torch.tensor(np.ravel(space.start)).long().to(rows.device)
    outside = (indices < 0) | (indices >= sizes) | (indices != indices.long())
    if outside.any():
        raise ValueError(f"an observation must be in {space}, found {rows[outside][0].item()}")
    one_hot = torch.zeros(len(rows), int(sizes.sum()), device=rows.device)
    return one_hot.scatter_(1, indices.long() + sizes.cumsum(0) - sizes, 1)
