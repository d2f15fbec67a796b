"""What plain objects have learned, as the named tensors of a `state_dict`.

An object lists in `learned` the attributes that training changes. Each is a tensor, an array, a number, a list, or
another such object. Their names, less any underscore in front, are part of the saved models' format.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor


def stored(thing: Any, name: str) -> dict[str, Tensor]:
    return {path: _as_tensor(holder[key]) for path, holder, key in _leaves(thing, name)}


def restore(thing: Any, name: str, tensors: dict[str, Tensor]) -> None:
    """Take over those of `tensors` that `stored` would give."""
    for path, holder, key in _leaves(thing, name):
        if path not in tensors:
            continue
        present = holder[key]
        found = tensors[path].detach().cpu()
        if found.shape != np.shape(present):
            raise ValueError(f"{path} must have shape {tuple(np.shape(present))}, found {tuple(found.shape)}")
        if isinstance(present, Tensor):
            # In place, since an optimiser holds the weights too. The stored layout is kept: it decides the rounding.
            present.data = found.to(present.dtype, copy=True)
        else:
            holder[key] = np.array(found.numpy()) if isinstance(present, np.ndarray) else found.item()


def _as_tensor(value: Any) -> Tensor:
    return value if isinstance(value, Tensor) else torch.from_numpy(np.array(value))


def _leaves(thing: Any, name: str) -> Iterator[tuple[str, Any, Any]]:
    """Each value's full name, the list or dict that holds it, and its key there."""
    holder, keys = (thing, range(len(thing))) if isinstance(thing, list) else (vars(thing), thing.learned)
    for key in keys:
        path = f"{name}.{str(key).lstrip('_')}"
        value = holder[key]
        if isinstance(value, list) or hasattr(value, "learned"):
            yield from _leaves(value, path)
        else:
            yield path, holder, key
