"""The choices that `split` makes. Only the optimiser's constants and guards against overflow lie with their code."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stage:
    """One network and its training."""

    hidden: tuple[int, ...]
    batch_size: int
    learning_rate: float
    input_gain: float  # on the whitened inputs; the smaller it is, the smoother the network starts
    decay: float
    scarce_decay: float  # the weight decay is `decay + scarce_decay / transitions`
    cost_weight: float = 15.0  # of a mean's side task, which is to predict the stage cost
    noise_power: float = 1.0  # a mean weighs a step by its residual's variance to minus this power
    noise_floor: float = 0.5  # no step counts as quieter than this times the typical one

    def decays(self, transitions: int) -> list[float]:
        """The weight decay of each hidden layer."""
        return [self.decay + self.scarce_decay / transitions] * len(self.hidden)


@dataclass(frozen=True)
class SplitSettings:
    """Saved models depend on the networks' sizes and input gains."""

    # The critic: two candidates for the mean, a choice between them, and the law around it.
    # A cliff in the value looks like noise, so the flexible mean heeds noise less.
    flexible: Stage = Stage((40,) * 4, 512, 0.015, 1.0, 0.0, 1000.0, cost_weight=8.0, noise_power=0.5, noise_floor=1.0)
    smooth: Stage = Stage((48,) * 3, 384, 0.01, input_gain=0.3, decay=0.7, scarce_decay=5000.0)
    shape: Stage = Stage((48, 48), 384, 0.01, input_gain=0.5, decay=0.0, scarce_decay=4000.0)
    mean_shares: tuple[float, float] = (0.45, 0.16)  # of the updates; the shape gets the rest
    updates_per_transition: float = 0.3  # longer training overfits
    safe_updates: int = 1500  # but so many are always allowed
    backups: int = 180  # how often a target network catches up in one stage
    widest_preconditioned: int = 128  # SOAP leaves a longer side of a matrix to Adam
    noise_every: int = 4  # updates of the mean for each of the noise model
    noise_rate: float = 0.03
    ridge: float = 1e-4  # on the change that least-squares TD makes
    held_out: float = 0.1  # the share of the transitions that chooses between the means
    standard_errors: float = 2.0  # by which they must favour the flexible one
    components: int = 12  # of the shape's mixture
    mean_features: int = 12  # principal components of the flexible mean's features, which the shape sees
    feature_gain: float = 0.5  # on those
    blur: float = 0.07  # of a law's scale, added to it and to its target
    homing: tuple[float, float] = (0.015, 0.0002)  # the pull to the start on places and widths, and on the rest

    # The agent.
    agent_mean: Stage = Stage((48,) * 3, 256, 0.01, input_gain=0.3, decay=0.3, scarce_decay=200.0)
    agent_shape: Stage = Stage((32, 16), 256, 0.02, input_gain=0.3, decay=0.0, scarce_decay=1000.0)
    knots: int = 40  # of its shape's quantile function
    shape_every: int = 2  # updates of the mean
    agent_ridge: float = 1e-6
    solve_growth: float = 0.1  # solve again after this share more updates,
    solve_gaps: tuple[int, int] = (12, 1000)  # plus the first of these, and at the latest after the second
    knee: float = 4.0  # beyond this the actor's objective is logarithmic, so far-out states do not dominate
    actor_warm_up: int = 100  # updates; until then the critic knows too little to follow at full speed
    mlp_pace: float = 0.3  # an MLP actor's first learning rate over the critic's
    mlp_gain: float = 2.0  # on its first layer; the states that matter lie well inside the first data's spread

    # The critic's fit to the agent's last policy.
    final_updates: int = 6000
    final_transitions: tuple[int, int] = (5000, 200_000)  # the fewest and the most
    contradiction: float = 0.25  # the W1, in deviations, beyond which it replaces the online law

    def useful_updates(self, most: int, transitions: int) -> int:
        """Where training stops."""
        return min(most, max(self.safe_updates, round(self.updates_per_transition * transitions)))


SETTINGS = SplitSettings()
