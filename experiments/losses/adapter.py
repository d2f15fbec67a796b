"""Call the user's function on crafted rows, and get its gradient."""

import inspect
import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np

from distlqr.analytic.validation import Array

from .findings import UNEXPLAINED, Finding, UnreadableError
from .rows import Row, column

_SIGNATURE = "loss(prediction, next_prediction, actions, rewards, terminated, gamma)"
_EXTRAS = ("weights", "levels", "next_levels")

Loss = Callable[..., object]
Gradients = tuple[Array, Array | None]  # in the prediction, and in the next prediction if that is known


class RefusedError(ValueError):
    """The user's function raised an exception on the first batch."""


class Adapter:
    """The user's `loss`, which gets `batch_size` rows a call. With `arrays` it gets those, and returns a gradient.

    Attributes
    ----------
    extras
        The optional arguments that it names.
    """

    def __init__(self, loss: Loss, logits: bool, arrays: bool) -> None:
        self.extras = _extras(loss)
        self.batch_size = 0  # set before the first call
        self._loss = loss
        self._logits = logits
        self._arrays = arrays
        self._has_worked = False

    @contextmanager
    def keeping_generators(self) -> Iterator[None]:
        """Whatever the loss draws, the global generators end as they began."""
        with ExitStack() as stack:
            stack.callback(random.setstate, random.getstate())
            stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
            if not self._arrays:
                import torch

                stack.enter_context(torch.random.fork_rng(devices=[]))
            yield

    def gradient(self, rows: Sequence[Row], predictions: Array) -> Array:
        """The gradient in the `predictions` `(rows, atoms)` of the actions taken, for any number of rows."""
        found = np.empty(predictions.shape)
        gammas = column(rows, "gamma")
        for gamma in dict.fromkeys(gammas):
            alike = np.flatnonzero(gammas == gamma)
            size = self.batch_size - 1
            for start in range(0, len(alike), size):
                chosen = np.resize(alike[start : start + size], size + 1)
                batch = [rows[index] for index in chosen.tolist()]
                batch[-1] = replace(batch[-1], terminated=False)  # much code needs one next state, and always has it
                whole, _ = self.batch(batch, predictions[chosen])
                found[chosen[:-1]] = whole[np.arange(size), column(batch[:-1], "action")]
        return found

    def batch(self, rows: Sequence[Row], predictions: Array, weights: Array | None = None) -> Gradients:
        """The gradients of one call, for all actions."""
        inputs, extras = self._inputs(rows, predictions, weights)
        call = self._with_arrays if self._arrays else self._with_tensors
        gradient, next_gradient = call(inputs, rows, extras)
        if not self._has_worked and not gradient.any():
            raise ValueError(
                "loss gives prediction no gradient. The stub network must return prediction itself, not a copy or a "
                "new Parameter, and the function must return the loss or call backward"
            )
        self._has_worked = True
        broken = np.flatnonzero(~np.isfinite(gradient).all(axis=(1, 2)))
        if len(broken):
            raise UnreadableError(Finding("dead-gradient", "the gradient is NaN or infinite", (str(rows[broken[0]]),)))
        return gradient, next_gradient

    def _inputs(
        self, rows: Sequence[Row], predictions: Array, weights: Array | None
    ) -> tuple[list[Array], dict[str, Array]]:
        actions = column(rows, "action").astype(np.int64)
        following = column(rows, "next_values")
        count, choices, atoms = following.shape
        if self._logits:  # shifted, since logits need not be log-probabilities
            following = np.log(np.maximum(column(rows, "next_weights"), 1e-10)) + 1 + np.arange(choices)[:, None] % 3
        prediction = np.tile(np.linspace(-1.3, 1.7, atoms), (count, choices, 1))
        prediction[np.arange(count), actions] = predictions
        inputs = [prediction, following, actions, column(rows, "reward"), column(rows, "terminated")]
        extras = {"weights": np.ones(count) if weights is None else weights}
        if "levels" in self.extras:
            extras["levels"] = column(rows, "levels")
            extras["next_levels"] = np.tile((np.arange(atoms) + 0.5) / atoms, (count, 1))
        return (
            [each if each is actions else each.astype(np.float32) for each in inputs],
            {name: extras[name].astype(np.float32) for name in self.extras},
        )

    def _with_tensors(self, inputs: list[Array], rows: Sequence[Row], extras: dict[str, Array]) -> Gradients:
        import torch  # slow to load, and not needed for arrays

        with torch.inference_mode(False), torch.enable_grad():
            leaves = [torch.from_numpy(each).requires_grad_() for each in inputs[:2]]
            # Like a network's outputs, clones can be edited in place. Clipping or zeroing spares the leaves.
            outputs = [leaf.clone() for leaf in leaves]
            for output in outputs:
                output.retain_grad()

            def run() -> object:
                tensors = {name: torch.from_numpy(each) for name, each in extras.items()}
                result = self._loss(*outputs, *map(torch.from_numpy, inputs[2:]), rows[0].gamma, **tensors)
                if isinstance(result, torch.Tensor) and result.requires_grad and leaves[0].grad is None:
                    torch.autograd.backward(result.sum())
                return result

            result = self._guarded(run, rows)
        if leaves[0].grad is None and not (result is None or isinstance(result, torch.Tensor)):
            raise ValueError(
                f"loss must return one tensor, or None after calling backward; found {type(result).__name__}. For a "
                "function of arrays that returns the gradient, pass gradient=True"
            )
        found = [np.zeros(leaf.shape) if leaf.grad is None else leaf.grad.double().numpy() for leaf in leaves]
        return found[0], found[1]

    def _with_arrays(self, inputs: list[Array], rows: Sequence[Row], extras: dict[str, Array]) -> Gradients:
        result = self._guarded(lambda: self._loss(*inputs, rows[0].gamma, **extras), rows)
        parts = result if isinstance(result, tuple) and len(result) == 2 else (result,)
        shapes = [getattr(part, "shape", type(part).__name__) for part in parts]
        if any(shape != inputs[0].shape for shape in shapes):
            raise ValueError(
                f"with gradient=True, loss must return the gradient in prediction, of shape {inputs[0].shape}, or a "
                f"pair with that in next_prediction; found {' and '.join(map(str, shapes))}"
            )
        found = [np.array(part, dtype=float) for part in parts]
        return found[0], found[1] if len(found) == 2 else None

    def _guarded(self, run: Callable[[], object], rows: Sequence[Row]) -> object:
        """An exception on the first, plain batch is the adapter's. Later it is a fault of the loss."""
        try:
            return run()
        except Exception as error:
            raised = f"{type(error).__name__}: {error}"
            if self._has_worked:
                inputs = tuple(dict.fromkeys(map(str, rows)))
                finding = Finding(UNEXPLAINED, f"on a batch of these rows the loss raises {raised}", inputs)
                raise UnreadableError(finding) from error
            shape = len(rows), *rows[0].next_values.shape
            form = "NumPy arrays" if self._arrays else "torch tensors (arrays with gradient=True)"
            raise RefusedError(
                f"loss raised {raised}. It gets {form}: predictions of shape (batch, actions, atoms) = {shape}, and "
                f"actions, rewards and terminated of shape ({len(rows)},). If the code needs one batch size, "
                "pass batch_size"
            ) from error


def _extras(loss: Loss) -> tuple[str, ...]:
    if not callable(loss):
        raise ValueError(f"loss must be a function {_SIGNATURE}, found {loss!r:.60}")
    signature = inspect.signature(getattr(loss, "forward", loss))
    named = [name for name, each in signature.parameters.items() if each.kind != each.VAR_KEYWORD]
    extras = tuple(name for name in _EXTRAS if name in named)
    try:
        signature.bind(*range(6), **dict.fromkeys(extras))
    except TypeError:
        raise ValueError(
            f"loss must be a function {_SIGNATURE}, which may also take {', '.join(_EXTRAS)}; found {signature}"
        ) from None
    if "next_levels" in extras and "levels" not in extras:
        raise ValueError("loss takes next_levels, so it must also take levels")
    return extras
