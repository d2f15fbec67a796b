"""What a check can find in a loss, and what to look for in the code."""

from dataclasses import dataclass

UNEXPLAINED = "unexplained"

ADVICE = {
    "ignores-termination": "Multiply the next value by (1 - terminated), and leave the reward as it is.",
    "wrong-discount": "Look for a constant in place of gamma, or a power of it. The check's targets have one step, "
    "so an adapter must hand on gamma and set n to 1.",
    "mean-target": "Look for a mean or sum over the atoms in the target. Use the mean only to choose the next action.",
    "max-per-atom": "Look for a max, argmax or mean over the actions before the atoms are averaged. Choose one action "
    "by its mean, and take all of its atoms.",
    "off-policy-steps": "Choose the next action by the mean of the next state's prediction, and gather with it.",
    "mixed-rows": "Assert the shape of every tensor in the target and the loss. Look for (B,) broadcast against "
    "(B, 1), a reshape in place of a transpose, or a scatter with no offset for the row.",
    "huber-shrinkage": "Look for smooth_l1_loss, huber or kappa in the loss. To learn quantiles, set the threshold to "
    "0 or far below the spread of the returns.",
    "expectiles": "A squared error learns expectiles or the mean. To learn quantiles, weigh the absolute error. A loss "
    "that is meant to learn expectiles is not covered by this check.",
    "lost-mass": "In the projection, floor(b) equals ceil(b) when b is whole, and both shares are then 0. Also, "
    "m[index] += x keeps only one of several equal indices. Assert that each projected row sums to 1.",
    "extra-mass": "Where b is whole, move only one of its two neighbours, or both shares are 1. Project plain "
    "probabilities, and assert that each projected row sums to 1.",
    "clipped": "Look for clip, clamp or sign on the rewards or the targets, and at v_min and v_max.",
    "entropy-bonus": "Look for a log-probability in the target. With its coefficient at 0 the critic learns the plain "
    "return.",
    "dropped-quantiles": "Look for a sort and a slice of the target's atoms, as top_quantiles_to_drop makes.",
    "wrong-sign": "Predictions are returns, the best action has the greatest mean, and the loss is to be minimised.",
    "wrong-levels": "Quantile i of N has the level (i + 0.5) / N, unless the function takes sampled levels. The weight "
    "is |level - (target < quantile)|, and the levels lie along the prediction's axis, not the target's.",
    "dead-gradient": "Look for a clamp on probabilities or errors, or a logarithm of probabilities. Use log_softmax on "
    "the logits.",
    "target-gradient": "Compute the target under no_grad, detach or stop_gradient.",
}
NAMES = tuple(ADVICE)

DELIBERATE = {
    "mean-target": "Two-hot and HL-Gauss critics do this on purpose.",
    "huber-shrinkage": "QR-DQN, IQN and TQC use a threshold of 1 on purpose.",
    "clipped": "Atari agents clip rewards on purpose.",
    "entropy-bonus": "SAC and TQC add it on purpose.",
    "dropped-quantiles": "TQC does this on purpose.",
    "target-gradient": "It only wastes time if the target is a separate network that no optimiser holds.",
}


@dataclass(frozen=True)
class Finding:
    """A fault in `words`, with the lines of its `evidence`. `advice` replaces the usual one for its name."""

    name: str
    words: str
    evidence: tuple[str, ...]
    advice: str = ""


class UnreadableError(Exception):
    """The loss has a fault that leaves nothing more to read from its gradient."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding.words)
        self.finding = finding
