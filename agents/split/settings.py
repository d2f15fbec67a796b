"""The choices that the `split` critic and its agent make."""

from dataclasses import dataclass, replace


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
    cost_weight
        The weight of a mean network's side task, which is to predict the stage cost.
    noise_power, noise_floor
        A mean network weighs a step by its residual's variance to minus this power. No step counts as quieter than
        `noise_floor` times the typical one.
    """

    share: float
    hidden: tuple[int, ...]
    batch_size: int
    learning_rate: float
    input_gain: float
    decay: float
    scarce_decay: float
    cost_weight: float = 15.0
    noise_power: float = 1.0
    noise_floor: float = 0.5

    def decays(self, transitions: int) -> list[float]:
        """The weight decay of each hidden layer."""
        return [self.decay + self.scarce_decay / transitions] * len(self.hidden)


@dataclass(frozen=True)
class SplitSettings:
    """The three stages, and the switches that the ablation turns off.

    Attributes
    ----------
    flexible, smooth
        The two candidates for the mean. A cliff in the value looks like noise, so the flexible one heeds noise less.
    shape
        The law around the mean.
    updates_per_transition, safe_updates
        Long training overfits scarce data, so it stops at this many updates for each transition, or at
        `safe_updates` if that is more.
    held_out
        The share of the transitions that decides between the candidates.
    ridge
        The penalty on the change that least-squares TD makes to a last layer.
    components
        The number of normal laws that the shape mixes.
    mean_features
        How many principal components of the first mean's last hidden layer the shape sees.
    widest_preconditioned
        SOAP turns no side of a matrix that is longer. With 0 it is Adam.
    solve_last_layer
        Finish each mean network with least-squares TD.
    """

    flexible: Stage = Stage(
        0.45,
        (40,) * 4,
        512,
        0.015,
        input_gain=1.0,
        decay=0.0,
        scarce_decay=1000.0,
        cost_weight=8.0,
        noise_power=0.5,
        noise_floor=1.0,
    )
    smooth: Stage = Stage(0.16, (48,) * 3, 384, 0.01, input_gain=0.3, decay=0.7, scarce_decay=5000.0)
    shape: Stage = Stage(0.39, (48, 48), 384, 0.01, input_gain=0.5, decay=0.0, scarce_decay=4000.0)
    updates_per_transition: float = 0.3
    safe_updates: int = 1500
    held_out: float = 0.1
    ridge: float = 1e-4
    components: int = 12
    mean_features: int = 12
    widest_preconditioned: int = 128
    solve_last_layer: bool = True


# The agent's fixed choices. They were made on other plants than the presets, and on Pendulum with other seeds.
AGENT_MEAN = Stage(1.0, (48, 48, 48), 256, 0.01, input_gain=0.3, decay=0.3, scarce_decay=200.0)
AGENT_SHAPE = Stage(0.5, (32, 16), 256, 0.02, input_gain=0.3, decay=0.0, scarce_decay=1000.0)
AGENT_KNOTS = 40
AGENT_RIDGE = 1e-6
# Exploration goes far from the policy, so the smooth mean heeds noise more. Saved models hold networks of these sizes.
AGENT_REPORT = SplitSettings(smooth=replace(SplitSettings.smooth, decay=0.3, noise_power=2.0))
