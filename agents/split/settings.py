"""The choices that the `split` critic and its agent make."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stage:
    """One network and its training.

    Attributes
    ----------
    share
        Its part of all the updates, relative to the other stages. Zero leaves a mean network out.
    input_gain
        Multiplies the whitened inputs. The smaller it is, the smoother the network starts.
    decay, scarce_decay
        The weight decay is `decay + scarce_decay / transitions`, for each unit of learning rate.
    """

    share: float
    hidden: tuple[int, ...]
    batch_size: int
    learning_rate: float
    input_gain: float
    decay: float
    scarce_decay: float

    def decay_for(self, transitions: int) -> float:
        return self.decay + self.scarce_decay / transitions


@dataclass(frozen=True)
class SplitSettings:
    """The three stages, and the switches that the ablation turns off.

    Attributes
    ----------
    flexible, smooth
        The two candidates for the mean.
    shape
        The law around the mean.
    updates_per_transition, safe_updates
        Long training overfits scarce data, so it stops at this many updates for each transition, or at
        `safe_updates` if that is more.
    held_out
        The share of the transitions that decides between the candidates.
    cost_weight
        The weight of a mean network's side task, which is to predict the stage cost.
    ridge
        The penalty on the change that least-squares TD makes to a last layer.
    knots
        The number of quantiles that the shape learns.
    precondition
        Train with SOAP, and not with Adam.
    solve_last_layer
        Finish each mean network with least-squares TD.
    weigh_by_noise
        Weigh each transition by the inverse variance of its TD residual.
    """

    flexible: Stage = Stage(0.5, (40, 40, 40, 40), 512, 0.015, input_gain=1.0, decay=0.0, scarce_decay=1000.0)
    smooth: Stage = Stage(0.17, (48, 48, 48), 512, 0.01, input_gain=0.3, decay=0.7, scarce_decay=5000.0)
    shape: Stage = Stage(0.33, (32, 16), 384, 0.02, input_gain=0.3, decay=0.0, scarce_decay=4000.0)
    updates_per_transition: float = 0.3
    safe_updates: int = 1500
    held_out: float = 0.1
    cost_weight: float = 15.0
    ridge: float = 1e-4
    knots: int = 40
    precondition: bool = True
    solve_last_layer: bool = True
    weigh_by_noise: bool = True


# The agent's fixed choices. They were made on other plants than the presets, and on Pendulum with other seeds.
AGENT_MEAN = Stage(1.0, (48, 48, 48), 256, 0.01, input_gain=0.3, decay=0.3, scarce_decay=200.0)
AGENT_SHAPE = Stage(0.5, (32, 16), 256, 0.02, input_gain=0.3, decay=0.0, scarce_decay=1000.0)
AGENT_RIDGE = 1e-6
AGENT_NOISE_FLOOR = 0.5  # higher than offline: the quietest steps explore least, and so say least about actions
