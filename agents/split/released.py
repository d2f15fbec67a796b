"""The `split` critic of release 0.2, whose shape was a quantile function. Its pickles predict through this."""

import torch
from torch import Tensor

from distlqr.agents.core.arrays import Array

from .knots import Knots
from .mean import MeanNetwork
from .noise import NoiseModel
from .perceptron import Perceptron
from .settings import SplitSettings
from .units import Units

_LOG_SLOPES = (-10.0, 8.0)


class ShapeNetwork:
    knots: Knots
    _network: Perceptron
    _unit: float

    def __call__(self, inputs: Tensor) -> Tensor:
        outputs = self._network(inputs)
        slopes = (outputs[:, :1] + outputs[:, 1:]).clamp(*_LOG_SLOPES).exp()
        return self._unit * (slopes.double() @ self.knots.basis.double())


class SplitLearner:
    input_size: int
    _blend: dict[MeanNetwork, float]
    _noise: NoiseModel
    _settings: SplitSettings
    _shape: ShapeNetwork
    _units: Units
    _usual_future: tuple[float, float]

    def predict(self, inputs: Array, atoms: int) -> tuple[Array, Array]:
        standard = self._units.inputs(inputs)
        parts = [share * mean.outputs(standard)[0] for mean, share in self._blend.items()]
        means, future = torch.stack(parts).sum(dim=0).unbind(dim=1)
        centre, spread = self._usual_future
        squeezed = 2 * self._settings.shape.input_gain * torch.asinh(standard / 2)
        seen = [squeezed, self._noise.log_size(standard), torch.asinh((future - centre) / spread).float()]
        values, weights = self._shape.knots.atoms(self._shape(torch.column_stack(seen)).numpy(), atoms)
        return self._units.returns(means.numpy()[:, None] + values), weights
