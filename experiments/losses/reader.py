"""What the two kinds of loss share: the cases, and the interface by which their targets are read."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from distlqr.analytic.validation import Array

from .adapter import Adapter
from .findings import Finding
from .rows import GAMMA, OTHER_GAMMA, Law, Row

Target = Callable[[Sequence[Row]], Law]
Check = Callable[[], Finding | None]


class Reader(ABC):
    """Reads one kind of loss. A *place* runs from 0 to 1 over the returns that its cases use."""

    kind: str
    advice: str  # for a target that is wrong in a way that has no name

    def __init__(self, adapter: Adapter, actions: int) -> None:
        self.adapter = adapter
        self.actions = actions

    @abstractmethod
    def value(self, place: float) -> float:
        """A return near `place`, which lies on no atom."""

    @abstractmethod
    def law(self, masses: Mapping[float, float]) -> Law:
        """A prediction with about these masses, by rising place."""

    @abstractmethod
    def telling_predictions(self, rows: Sequence[Row], target: Law) -> Array:
        """Predictions whose gradient changes with any change of the target."""

    @abstractmethod
    def first_checks(self) -> dict[str, Check]:
        """The checks that need no knowledge of the target, by case."""

    @abstractmethod
    def read(self, rows: Sequence[Row], expected: Law) -> Law:
        """The target of each row, as its gradient shows it."""

    @abstractmethod
    def errors(self, rows: Sequence[Row], found: Law, target: Law) -> Array:
        """For each row, how far what was read is from `target`, in tolerances."""

    @abstractmethod
    def check_minimum(self, rows: Sequence[Row], target: Law) -> Finding | None:
        """Whether the loss, averaged over random targets, is least at their law."""

    def represented(self, target: Law, blur: float = 0.0) -> Law:
        """The target on the critic's atoms."""
        return target

    def spread(self) -> Law:
        """A skewed law."""
        return self.law({0.3: 0.5, 0.55: 0.3, 0.8: 0.2})

    def rows(self) -> list[Row]:
        """The transitions on which the target is read, the simplest first."""
        rows = [
            self.ending("terminal", self.value(0.5)),
            self.ending("terminal", self.value(0.46), 0.6),
            self.ending("large-reward", self.value(0.9)),
            self.ending("large-reward", self.value(0.1)),
        ]
        for case, gamma in (("discount", GAMMA), ("other-discount", OTHER_GAMMA)):
            rows += [self.going_on(case, [self.law({place: 1})], gamma) for place in (0.75, 0.25)]
        rows.append(self.going_on("spread", [self.spread()]))
        if self.actions > 1:
            # No other summary of a law, such as its median or an extreme, ranks all of these as the mean does.
            safe = self.law({0.5: 1})
            better = [(self.law(masses), safe) for masses in ({0.75: 1}, {0.4: 0.6, 0.85: 0.4})]
            worse = [(safe, self.law(masses)) for masses in ({0.15: 0.4, 0.6: 0.6}, {0.35: 0.77, 0.85: 0.23})]
            for best, other in better + worse:
                for index in dict.fromkeys((self.actions - 1, 0, self.actions // 2)):
                    laws = [best if action == index else other for action in range(self.actions)]
                    rows.append(self.going_on("greedy-action", laws))
        return [replace(row, action=index // 2 % self.actions) for index, row in enumerate(rows)]

    def ending(self, case: str, reward: float, next_place: float = 0.7) -> Row:
        return self.row(case, reward, True, [self.law({next_place: 1})])

    def going_on(self, case: str, laws: Sequence[Law], gamma: float = GAMMA) -> Row:
        """A row whose reward keeps the target within the places."""
        middle = float(np.dot(*self.law({0.5: 1})))
        return self.row(case, self.value(0.5) - gamma * middle, False, laws, gamma)

    def row(self, case: str, reward: float, terminated: bool, laws: Sequence[Law], gamma: float = GAMMA) -> Row:
        """`laws` has the next state's for each action, or one for all."""
        values, weights = (np.broadcast_to(each, (self.actions, len(each[0]))) for each in zip(*laws, strict=True))
        return Row(case, float(np.float32(reward)), terminated, values, weights, gamma)
