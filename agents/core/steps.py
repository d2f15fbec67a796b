"""Batches of the Bellman equation, as tensors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

CHUNK = 4096


@dataclass(frozen=True)
class Steps:
    """Rows of the Bellman equation `Z(inputs) = costs + discounts * Z(next_inputs)`: (N, n), (N,), (N,) and (N, n)."""

    inputs: Tensor
    costs: Tensor
    discounts: Tensor
    next_inputs: Tensor

    def __len__(self) -> int:
        return len(self.costs)

    def __getitem__(self, rows: slice | Tensor) -> "Steps":
        columns = vars(self).values()  # `index_select` is much faster than indexing by a tensor
        return Steps(*(each[rows] if isinstance(rows, slice) else each.index_select(0, rows) for each in columns))

    def mapped(self, change: Callable[[Tensor], Tensor]) -> "Steps":
        """The same steps, between the `change` of their inputs."""
        return Steps(change(self.inputs), self.costs, self.discounts, change(self.next_inputs))

    def chunks(self, size: int = CHUNK) -> Iterator["Steps"]:
        """Every row once, in order."""
        return (self[start : start + size] for start in range(0, len(self), size))

    def shuffled(self, rng: torch.Generator) -> "Steps":
        return self[torch.randperm(len(self), generator=rng)]

    def batches(self, size: int, rng: torch.Generator) -> Iterator["Steps"]:
        """Equal batches without end, reshuffled after each pass."""
        size = min(size, len(self))
        while True:
            yield from self.shuffled(rng)[: len(self) // size * size].chunks(size)

    def __setstate__(self, state: dict[str, Tensor]) -> None:
        self.__init__(*state.values())  # type: ignore[misc]  # release 0.2 had another name for `next_inputs`


def in_chunks(function: Callable[[Tensor], Tensor], rows: Tensor) -> Tensor:
    """`function(rows)`, in bounded memory."""
    return torch.cat([function(part) for part in torch.split(rows, CHUNK)])
