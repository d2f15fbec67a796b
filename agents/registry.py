"""Every head of ours, by name. A line here makes a new one known to the learners, the agents and the command.

The classes are named and not imported, so that the command can list them without loading torch.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class HeadEntry:
    """`path` is the class, as `module:Class`. `learner` replaces `TDCritic`'s usual training, and is named likewise.

    A head `keeps_its_atoms` in the exam if their number is part of the method.
    """

    summary: str
    path: str
    learner: str | None = None
    keeps_its_atoms: bool = False


_HEADS = "distlqr.agents.heads"
HEADS = {
    "quantile": HeadEntry("quantiles at fixed levels (QR-DQN)", f"{_HEADS}.quantile:QuantileHead"),
    "categorical": HeadEntry("probabilities on a fixed support (C51)", f"{_HEADS}.categorical:CategoricalHead"),
    "iqn": HeadEntry("an implicit quantile function (IQN)", f"{_HEADS}.iqn:IQNHead"),
    "sample": HeadEntry("a generator from normal noise (SDPG)", f"{_HEADS}.sample:SampleHead"),
    "gaussian": HeadEntry("a normal law (DSAC-T)", f"{_HEADS}.gaussian:GaussianHead"),
    "mixture": HeadEntry("a mixture of normal laws", f"{_HEADS}.mixture:MixtureHead"),
    "mmd": HeadEntry("particles, fitted by the maximum mean discrepancy (MMDQN)", f"{_HEADS}.mmd:MMDHead"),
    "fqf": HeadEntry("a quantile function with learned fractions (FQF)", f"{_HEADS}.fqf:FQFHead"),
    "flow": HeadEntry("a flow from normal noise, fitted by flow matching", f"{_HEADS}.flow:FlowHead"),
    "two-hot": HeadEntry(
        "the mean target, shared between two symlog bins (DreamerV3)", f"{_HEADS}.categorical.mean_target:TwoHotHead"
    ),
    "hl-gauss": HeadEntry(
        "the mean target, smoothed over even bins (HL-Gauss)", f"{_HEADS}.categorical.mean_target:HLGaussHead"
    ),
    "fixed-c51": HeadEntry(
        "101 atoms from -5 to 5, with scaled rewards (SimbaV2)",
        f"{_HEADS}.categorical.fixed_c51:FixedC51Head",
        keeps_its_atoms=True,
    ),
    "tqc": HeadEntry("two quantile networks, less their most hopeful atoms (TQC)", f"{_HEADS}.tqc:TQCHead"),
    "split": HeadEntry(
        "ours: the mean by least-squares TD, then the law around it",
        "distlqr.agents.split.head:SplitHead",
        learner="distlqr.agents.split.critic:SplitLearner",
    ),
}
