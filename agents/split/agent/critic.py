"""The parts of the agent's critic, and when each of them learns."""

from functools import lru_cache, partial

import numpy as np
import torch
from torch import Tensor

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.returns import least_return
from distlqr.agents.core.risk import CVaR
from distlqr.agents.split import NOISE_EVERY, NOISE_RATE, WARM_UP, Knots, NoiseModel, Stage, Units
from distlqr.agents.split.critic import SplitLearner
from distlqr.agents.split.settings import AGENT_MEAN, AGENT_SHAPE

from .moments import SolvedMoments
from .report import Rows, contradicts, fitted_report
from .shape import TrackingShape
from .tracking import TrackingMean

_KNEE = 4.0  # in standard units: beyond this the actor's objective is logarithmic, so far-out states do not dominate
_COMPARED_ROWS = 200
_tail_basis = lru_cache(maxsize=8)(Knots.tail_basis)


class SplitCritic:
    """Takes observations beside scaled actions. `refit` must come before the first `learn`.

    While it has a `report`, that gives the predictions. The next update discards it.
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
        self._mean = TrackingMean(inputs, stage, rng)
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

    def review(self, rows: Rows, action_size: int) -> None:
        """Fit a `report` to `rows`, and keep it if it contradicts the tracked law.

        Where the two agree the tracked one is the more accurate, since its features are smooth and it is solved.
        """
        report = fitted_report(rows, action_size, seed=self.updates)
        asked = rows[3][:: max(1, len(rows[3]) // _COMPARED_ROWS)]
        if contradicts(report.predict(asked, self._atoms), self.predict(torch.from_numpy(asked))):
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
        gradients = gradients * ((values / _KNEE).square() + 1).rsqrt()[:, None] / (_KNEE * len(inputs))
        return float(torch.asinh(values / _KNEE).mean()), gradients @ torch.tensor(self._units.whitening.T).float()

    def refit(self, rows: Rows, gamma: float) -> None:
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
        self._moments.solve(self._mean, units.steps(*rows), partial(self._noise.weights, stage=AGENT_MEAN))

    def learn(self, rows: Rows, rate: float, tau: float, transitions: int) -> dict[str, float]:
        """One update, at the mean's learning rate `rate`, on a batch out of `transitions`. Returns the losses."""
        self.report = None
        batch = self._units.steps(*rows)
        units = self._units
        rate_factor = rate / AGENT_MEAN.learning_rate * min((self.updates + 1) / WARM_UP, 1)
        # Without this floor the actor seeks out the critic's optimism, and bootstrapping feeds on it without end.
        self._least_cost = min(self._least_cost, least_return(*rows[1:3]))
        least = (self._least_cost - units.baseline) / units.scale
        weights = self._noise.weights(batch.inputs, AGENT_MEAN)
        weights /= weights.sum()
        residuals, loss = self._mean.learn(
            batch, weights, least, rate_factor * AGENT_MEAN.learning_rate, tau, transitions
        )
        losses = {"critic": loss}
        if self.updates % NOISE_EVERY == 0:
            self._noise.learn(batch.inputs, residuals, rate_factor * NOISE_RATE)
        if self.updates % round(AGENT_MEAN.share / AGENT_SHAPE.share) == 0:
            losses["shape"] = self._shape.learn(batch, rate_factor * AGENT_SHAPE.learning_rate, transitions)
        self.updates += 1
        return losses
