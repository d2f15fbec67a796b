"""`check_loss`, and the same as pytest cases."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distlqr.analytic import validation

from .adapter import Adapter, Loss
from .backups import TargetSearch
from .batches import BatchChecks
from .categorical import CategoricalReader
from .findings import NAMES, Finding, UnreadableError
from .quantile import QuantileReader
from .reader import Check, Reader
from .report import LossReport

_BATCH_SIZES = 7, 32, 64, 128, 256


def check_loss(
    loss: Loss,
    *,
    support: ArrayLike | None = None,
    quantiles: int | None = None,
    actions: int = 2,
    allow: Iterable[str] | str = (),
    batch_size: int | None = None,
    gradient: bool = False,
) -> LossReport:
    """Name the fault, if there is one, in a categorical or a quantile loss. Nothing is trained.

    Parameters
    ----------
    loss
        `loss(prediction, next_prediction, actions, rewards, terminated, gamma)`: your update, behind stub networks.
        Both predictions are float32 tensors `(batch, actions, atoms)` in the reward sign, and require gradients.
        `actions` is int64 `(batch,)`, `rewards` and `terminated` are float32 `(batch,)`, and `gamma` is a float.
        The next action is the greedy one. It returns the loss, or None if it called `backward` itself.
        If it names them, it also gets replay `weights` `(batch,)`, and sampled `levels` and `next_levels`
        `(batch, atoms)`.
    support
        The rising atoms of a categorical critic, whose predictions are logits.
    quantiles
        In place of that, the number of quantiles.
    actions
        The number of actions. It is 1 for an actor's critic.
    allow
        Findings that are your own choice, and do not fail the check.
    batch_size
        The number of rows in every call. By default it is 7, or if `loss` raises on that, a usual size that it takes.
    gradient
        True for JAX or NumPy. `loss` then gets arrays, and returns the gradient in `prediction`, or a pair with that in
        `next_prediction`.
    """
    return _Checks(
        loss,
        support=support,
        quantiles=quantiles,
        actions=actions,
        allow=allow,
        batch_size=batch_size,
        gradient=gradient,
    ).run()


def loss_tests(loss: Loss, **options: Any) -> Callable[[str], None]:
    """`test_loss = loss_tests(loss, quantiles=32)` makes a pytest case of each check. See `check_loss`."""
    import pytest

    checks = _Checks(loss, **(check_loss.__kwdefaults__ or {}) | options)
    report = cache(checks.run)

    def test(case: str) -> None:
        __tracebackhide__ = True
        if case not in report().cases:
            pytest.skip("not run: see the findings and notes of check_loss")
        report().only(case).check()

    return pytest.mark.parametrize("case", checks.cases)(test)


class _Checks:
    """The checks of one loss, in an order in which each can rely on those before it."""

    def __init__(
        self,
        loss: Loss,
        support: ArrayLike | None,
        quantiles: int | None,
        actions: int,
        allow: Iterable[str] | str,
        batch_size: int | None,
        gradient: bool,
    ) -> None:
        names = allow if isinstance(allow, Iterable) and not isinstance(allow, str) else [allow]
        self._allowed = tuple(validation.choice("finding to allow", name, NAMES) for name in names)
        if not isinstance(gradient, bool):
            raise ValueError(f"gradient must be True or False, found {gradient!r:.60}")
        sizes = _BATCH_SIZES if batch_size is None else [validation.count("batch_size", batch_size, 2)]
        adapter = Adapter(loss, support is not None, gradient)
        self._reader = reader = _reader(adapter, support, quantiles, validation.count("actions", actions, 1))
        self._batch = batch = BatchChecks(reader, sizes)
        self._first: dict[str, Check] = {"separate-rows": batch.check_rows}
        if actions > 1:
            self._first["action-taken"] = batch.check_action
        self._first["target-gradient"] = batch.check_target_gradient
        if "weights" in adapter.extras:
            self._first["replay-weights"] = batch.check_weights
        self._first |= reader.first_checks()
        self.cases = (*self._first, *dict.fromkeys(row.case for row in reader.rows()), "minimum")

    def run(self) -> LossReport:
        with self._reader.adapter.keeping_generators():
            return self._report()

    def _report(self) -> LossReport:
        results: dict[str, list[Finding]] = {}
        case = ""
        try:
            for case, check in self._first.items():
                if case != "target-gradient" or self._batch.sees_target_gradient:
                    results[case] = _listed(check())
            rows = self._reader.rows()
            case = rows[0].case
            search = TargetSearch(self._reader, rows)
            results |= search.findings()
            case = "minimum"
            # A loss that distorts its gradient, or whose target is not understood, has failed already.
            known = {fault.name for fault in search.faults} - {"dead-gradient", "extra-mass"}
            if _names(results) <= known | {"huber-shrinkage", "target-gradient", *self._allowed}:
                spread = [row for row in rows if row.case in ("terminal", "spread")]
                results[case] = _listed(self._reader.check_minimum(spread, search.target(spread, search.faults)))
            return LossReport(results, self.cases, self._allowed)
        except UnreadableError as error:
            results[case] = [error.finding]
            return LossReport(results, self.cases, self._allowed, is_whole=False)


def _reader(adapter: Adapter, support: ArrayLike | None, quantiles: int | None, actions: int) -> Reader:
    if (support is None) == (quantiles is None):
        raise ValueError("give either support, for a categorical loss, or quantiles, for a quantile loss")
    if support is None:
        return QuantileReader(adapter, actions, validation.count("quantiles", quantiles, 2, 1024))
    if "levels" in adapter.extras:
        raise ValueError("loss takes levels, which a categorical loss has not; give quantiles in place of support")
    atoms = validation.finite("support", support.tolist() if hasattr(support, "tolist") else support)
    if atoms.ndim != 1 or not 5 <= len(atoms) <= 1024 or (np.diff(atoms) <= 0).any():
        raise ValueError(
            f"support must be 5 to 1,024 rising atoms, such as np.linspace(-10, 10, 51); found {support!r:.60}"
        )
    return CategoricalReader(adapter, actions, atoms)


def _listed(finding: Finding | None) -> list[Finding]:
    return [finding] if finding else []


def _names(results: dict[str, list[Finding]]) -> set[str]:
    return {finding.name for findings in results.values() for finding in findings}
