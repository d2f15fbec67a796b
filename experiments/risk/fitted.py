"""The critic that `fit_critic` returns."""

import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from distlqr.agents.core.coding import Coding
from distlqr.analytic.validation import Array
from distlqr.experiments.check.report import CheckReport
from distlqr.experiments.output.files import atomic

if TYPE_CHECKING:
    from distlqr.agents.offline import PointCritic, TDCritic


@dataclass(repr=False, eq=False)
class FittedCritic:
    """The law of a policy's cost from any state and action. Every call that takes a critic takes it as it is.

    Attributes
    ----------
    report
        Its check on returns that it has not seen, or None if nothing could check it.
    notes
        What was assumed or noticed, as sentences.
    """

    _critic: "TDCritic | PointCritic"
    _codings: tuple[Coding, Coding]
    report: CheckReport | None = None
    notes: tuple[str, ...] = ()
    input_sizes: ClassVar = (1, 1)  # it makes discrete states and actions one-hot itself

    @property
    def gamma(self) -> float:
        return self._critic.gamma

    @property
    def fixed_support(self) -> bool:
        return self._critic.fixed_support

    def predict(self, observations: Any, actions: Any) -> tuple[Array, Array]:
        """Costs, which are minus the returns, and their weights `(S, atoms)`. Batches are as the environment's."""
        return self._critic.predict(self._codings[0](observations), self._codings[1](actions))

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write it, with its report, as a pickle."""
        if Path(path).exists() and not overwrite:
            raise ValueError(f"{path} exists; choose another name, or pass overwrite=True")
        with atomic(Path(path)) as scratch:
            scratch.write_bytes(pickle.dumps(self))

    @classmethod
    def load(cls, path: str | Path) -> "FittedCritic":
        """A pickle can run code, so load only files that you trust."""
        try:
            critic = pickle.loads(Path(path).read_bytes())
        except (pickle.UnpicklingError, EOFError) as error:
            raise ValueError(f"{path} must be a saved FittedCritic: {error}") from None
        if not isinstance(critic, cls):
            raise ValueError(f"{path} must be a saved FittedCritic, found a {type(critic).__name__}")
        return critic

    def __repr__(self) -> str:
        return "\n\n".join([*self.notes, *([] if self.report is None else [str(self.report)])])
