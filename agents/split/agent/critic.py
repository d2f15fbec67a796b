"""The parts of the agent's critic, and when each of them learns."""

from functools import lru_cache, partial

import numpy as np
import torch
from scipy.stats import wasserstein_distance
from torch import Tensor

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.returns import least_return
from distlqr.agents.core.risk import CVaR
from distlqr.agents.split.critic import SplitLearner
from distlqr.agents.split.knots import Knots
from distlqr.agents.split.mean import TrackingMean
from distlqr.agents.split.noise import NoiseModel
from distlqr.agents.split.perceptron import Perceptron
from distlqr.agents.split.settings import SETTINGS, Stage
from distlqr.agents.split.soap import pace
from distlqr.agents.split.units import Units

from .moments import SolvedMoments
from .shape import TrackingShape

Rows = tuple[Array, Array, Array, Array]  # inputs, costs, discounts and next inputs, in the task's units

_tail_basis = lru_cache(maxsize=8)(Knots.tail_basis)


class SplitCritic:
    """Takes observations beside scaled actions. `solve` must come before the first `learn`.

    While it has a `report`, which is a fit to the last policy, that gives the predictions. The next update discards it.
    """

    report: SplitLearner | None = None

    def __init__(self, inputs: int, stage: Stage, atoms: int) -> None:
        rng = torch.Generator().manual_seed(int(torch.randint(2**62, ())))
        self.updates = 0
        self.solved_at = -1
        self._least_cost = 0.0
        self._atoms = atoms
        axes = np.sqrt(inputs) * np.vstack([np.eye(inputs), -np.eye(inputs)])
        self._units = Units(axes, np.sign(axes.sum(axis=1)), np.zeros(len(axes)))  # these change nothing
        self._mean = TrackingMean(Perceptron(inputs, stage.hidden, 2, rng), stage)
        self._noise = NoiseModel(inputs, rng)
        self._moments = SolvedMoments(self._mean)
        self._shape = TrackingShape(inputs, self._moments, rng)

    @property
    def learned(self) -> tuple[str, ...]:
        always = ("updates", "solved_at", "_least_cost", "_units", "_mean", "_noise", "_moments", "_shape")
        return always if self.report is None else (*always, "report")

    @property
    def is_trained(self) -> bool:
        return self.updates > 0

    def predict(self, inputs: Tensor) -> tuple[Array, Array]:
        """Rising costs and their weights, in float64."""
        if self.report is not None:
            return self.report.predict(inputs.detach().numpy(), self._atoms)
        means, slopes = self._shape(self._units.inputs(inputs.detach().numpy()))
        knots = self._shape.knots
        values, weights = knots.atoms((slopes.double() @ knots.basis.double()).numpy(), self._atoms)
        return self._units.returns(means.numpy()[:, None] + values), weights

    def review(self, report: SplitLearner, inputs: Array) -> None:
        """Keep `report` if at most of the `inputs` it is far from the online law in W1."""
        self.report = None
        online_values, online_weights = self.predict(torch.from_numpy(inputs))
        values, weights = report.predict(inputs, self._atoms)
        means = (weights * values).sum(axis=1, keepdims=True)
        deviations = np.sqrt((weights * (values - means) ** 2).sum(axis=1))
        distances = np.array(list(map(wasserstein_distance, values, online_values, weights, online_weights)))
        if np.median(distances - SETTINGS.contradiction * deviations) > 0:
            self.report = report

    def objective(self, inputs: Tensor, risk: CVaR) -> tuple[float, Tensor]:
        """The batch's mean of the compressed `risk`, and its gradient for `inputs`."""
        standard = self._units.inputs(inputs.detach().numpy())
        values, gradients = self._mean.with_gradient(standard)
        if risk.level:
            with torch.enable_grad():
                above = self._shape(standard.requires_grad_())[1] @ _tail_basis(self._shape.knots, risk)
                values = values + above.detach()
                gradients = gradients + torch.autograd.grad(above.sum(), standard)[0]
        values = values / SETTINGS.knee
        gradients = gradients * (values.square() + 1).rsqrt()[:, None] / (SETTINGS.knee * len(inputs))
        return float(values.asinh().mean()), gradients @ torch.tensor(self._units.whitening.T).float()

    def solve(self, rows: Rows, gamma: float) -> None:
        """Choose the units from the newer half of `rows`, which come newest first, and solve the moments on all."""
        inputs, costs, discounts, _ = (each[: (len(each) + 1) // 2].astype(float) for each in rows)
        units = Units(inputs, costs, discounts)
        # Where every return is the same, as before the first sparse reward, these say nothing of the size of the next.
        if np.ptp(costs / (1 - discounts)) == 0:
            units.scale = self._units.scale
        if self.solved_at >= 0:
            self._mean.change_units(self._units, units, gamma)
        self._units = units
        self.solved_at = self.updates
        self._moments.solve(self._mean, units.steps(*rows), partial(self._noise.weights, stage=self._mean.stage))

    def learn(self, rows: Rows, rate: float, tau: float, transitions: int) -> dict[str, float]:
        """One update, at the mean's learning rate `rate`, on a batch out of `transitions`. Returns the losses."""
        self.report = None
        batch = self._units.steps(*rows)
        usual_rate = SETTINGS.agent_mean.learning_rate
        rate_factor = rate / usual_rate * pace(self.updates)
        # Without this floor the actor seeks out the critic's optimism, and bootstrapping feeds on it without end.
        self._least_cost = min(self._least_cost, least_return(*rows[1:3]))
        least = (self._least_cost - self._units.baseline) / self._units.scale
        weights = self._noise.weights(batch.inputs, self._mean.stage)
        residuals, loss = self._mean.learn(batch, weights, rate_factor * usual_rate, tau, transitions, least)
        losses = {"critic": loss}
        if self.updates % SETTINGS.noise_every == 0:
            self._noise.learn(batch.inputs, residuals, rate_factor * SETTINGS.noise_rate)
        if self.updates % SETTINGS.shape_every == 0:
            losses["shape"] = self._shape.learn(batch, rate_factor * SETTINGS.agent_shape.learning_rate, transitions)
        self.updates += 1
        return losses
