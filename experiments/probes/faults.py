"""The classic faults: the updates that commit each, where it shows, and what to look for in the code."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from scipy.special import gammainc

from distlqr.envs.probe import GAMMA, INDEX

UNEXPLAINED = "unexplained"
SAME_SEED = "same-seed"
UNNORMALISED = "unnormalised"
EVERYWHERE = tuple(INDEX)
_CHAIN = "chain-5", "chain-4", "chain-3", "chain-2"


@dataclass(frozen=True)
class Form:
    """One way to commit a fault.

    Attributes
    ----------
    words
        What the agent does. `{x}` is the fitted parameter, and `{scaled}` is the same in the user's units of reward.
    changes
        From the parameter to the fields of `Update` that the fault changes.
    grid
        Rising values of the parameter. The best is refined between its neighbours.
    needs
        What the agent must have: "actions" to choose among, "moving atoms" or a fixed "support"; and "shapes", if
        means and deviations are not enough to tell. What the probe must have: a "chain", "large rewards" or "small
        rewards".
    counts_steps
        Whether the parameter is the number of steps in a target.
    advice
        In place of the fault's.
    """

    words: str
    changes: Callable[[float], dict[str, Any]]
    grid: tuple[float, ...] = (0.0,)
    needs: tuple[str, ...] = ()
    counts_steps: bool = False
    advice: str = ""


@dataclass(frozen=True)
class Fault:
    """A fault is tried if the critic is wrong in one of the states that it `shows_in`.

    `deliberate` says where it is a choice and not a bug.
    """

    name: str
    shows_in: tuple[str, ...]
    forms: tuple[Form, ...]
    advice: str
    deliberate: str = ""

    def states(self, count: int) -> list[int]:
        """Those of `shows_in` that a probe of `count` states has."""
        return [INDEX[name] for name in self.shows_in if INDEX[name] < count]

    def forms_for(self, traits: set[str]) -> Iterator[Form]:
        return (form for form in self.forms if traits.issuperset(form.needs))


def _fixed(words: str, needs: tuple[str, ...] = (), **changes: Any) -> Form:
    return Form(words, lambda _: changes, needs=needs)


def _fitted(words: str, field: str, grid: tuple[float, ...], needs: tuple[str, ...] = (), **changes: Any) -> Form:
    return Form(words, lambda x: {field: x, **changes}, grid, needs)


def _longer(words: str, advice: str = "", **changes: Any) -> Form:
    """A fault of targets with `{x}` steps."""
    return Form(words, lambda x: {"steps": int(x), **changes}, tuple(range(2, 6)), (), True, advice)


def _mixed(words: str, *parts: str) -> Form:
    return _fitted(f"{words} comes from another row of the batch", "data_share", (0.05, 0.5), ("shapes",), mixed=parts)


_POWER = "Discount reward k of a target by gamma ** k, and its next value by gamma ** (the steps that it really has)."
_THROUGH_CUT = "a target runs on through the time limit, into the next episode"
_LARGEST = "each atom of the target takes its largest probability among the actions"

FAULTS = (
    Fault(
        "ignores-termination",
        ("exit", "zero"),
        (
            _fixed("the target bootstraps past a terminal state", after_end="last"),
            _fixed("the target bootstraps from the next episode's first state", after_end="next episode"),
        ),
        "Multiply the next value by (1 - terminated), and check that the replay buffer stores that flag.",
    ),
    Fault(
        "time-limit-as-end",
        ("cut",),
        (_fixed("a step that the time limit cuts is taken as terminal", cut_is_end=True),),
        "Look for done = terminated or truncated in the target. Only terminated should stop the bootstrap, and a "
        "cut step needs its true last observation, not the one after the reset.",
    ),
    Fault(
        "wrong-discount",
        ("cut", "to-prize", *_CHAIN),
        (
            _fitted(f"the values fit gamma = {{x:.2f}}, not {GAMMA}", "gamma", (0.45, 0.6, 0.72, 0.82, 0.95, 1.0)),
            _longer("a target of {x} steps uses gamma for gamma ** {x}", _POWER, discounting="once"),
            _longer("a target of {x} steps adds up its rewards with no discount", _POWER, discounting="never"),
            _longer("a target that the time limit cuts short still uses gamma ** {x}", _POWER, discounting="full"),
        ),
        f"Pass gamma={GAMMA} to the agent and to its replay buffer. Check that it is applied once for each step.",
    ),
    Fault(
        "wrong-bootstrap",
        (*_CHAIN, "far-coin", "cut"),
        (
            _longer("a target of {x} steps bootstraps from the state after its first step", source="first"),
            _longer("a target of {x} steps bootstraps from the state before its last step", source="before"),
        ),
        "The next observation must be the one after the last reward in the sum. Check that it is read at the same "
        "index as that reward, and that the buffer stores a copy.",
    ),
    Fault(
        "crosses-episodes",
        ("exit", "zero", "cut"),
        (
            _longer("a target of {x} steps runs on into the next episode", crosses="ends"),
            _longer("a target of {x} steps adds rewards of the next episode", crosses="flags"),
            _longer(_THROUGH_CUT, crosses="cuts"),
            _fixed(_THROUGH_CUT, after_cut=True),
        ),
        "Stop the sum at the first step that is terminated or truncated, and take that step's flag and its true "
        "last observation, not the one after the reset. Empty any n-step queue at every reset.",
    ),
    Fault(
        "autoreset-step",
        ("zero", "prize"),
        (_fixed("the step from an episode's last observation to the next one's first is learned", autoreset=True),),
        "After an episode ends, a Gymnasium vector environment spends its next step on the reset, with a reward of 0. "
        "Do not store that step.",
    ),
    Fault(
        "mean-target",
        ("to-coin", "to-gamble"),
        (
            _fixed("the target holds the next state's mean, not its distribution", mean_target=True),
            _fixed(
                "the target holds the mean after one or two steps, not the distribution",
                mean_target=True,
                steps=2,
                early_share=0.5,
            ),
        ),
        "Look for a mean or sum over the atoms in the target. Use the mean only to choose the next action.",
        "Two-hot and HL-Gauss critics do this on purpose, and their output is not the law of the return.",
    ),
    Fault(
        "off-policy-steps",
        ("to-fork", "to-gamble"),
        (
            _fitted(
                "the target follows the worse next action {x:.0%} of the time",
                "worse_share",
                (0.03, 0.1, 0.2, 0.35, 0.5),
                ("actions",),
            ),
        ),
        "Look for n-step returns with no correction, or a next action that is read from the replay buffer or "
        "chosen with exploration.",
        "Rainbow and its successors use uncorrected n-step returns on purpose.",
    ),
    Fault(
        "max-per-atom",
        ("to-gamble", "to-fork"),
        (
            _fixed("each quantile of the target takes its own best action", ("actions",), max_over="quantiles"),
            _fixed(_LARGEST, ("actions", "support"), max_over="probabilities"),
            _fixed(_LARGEST, ("actions", "support"), max_over="probabilities", own_worse_law=True),
            _fixed("each atom of the target takes its own best action", ("actions", "support"), max_over="products"),
        ),
        "Look for a max or argmax over the actions before the atoms are averaged. Choose one action by its mean, "
        "and take all of its atoms.",
    ),
    Fault(
        "mixed-rows",
        ("prize", "to-prize"),
        (
            _mixed("the reward", "reward"),
            _mixed("the whole target", "reward", "ending", "next state"),
            _mixed("the next value", "ending", "next state"),
            _mixed("the reward, with its terminal flag,", "reward", "ending"),
            _mixed("the terminal flag", "ending"),
            _mixed("the next state", "next state"),
        ),
        "Assert the shape of every tensor in the target and the loss. Look for (B,) broadcast against (B, 1), a "
        "reshape in place of a transpose, or a scatter with no offset for the row.",
    ),
    Fault(
        "huber-shrinkage",
        ("coin", "to-coin", "far-coin", "gamble", "to-gamble"),
        (
            _fitted(
                "the spread is narrowed, as by a Huber loss with a threshold near {scaled:.2g}",
                "kappa",
                (0.25, 0.5, 1.0, 2.0, 3.0),
                ("moving atoms",),
            ),
            _fitted(
                "the spread is narrowed, as by a squared error or a Huber threshold above {scaled:.2g}",
                "kappa",
                (4.0, 6.0),
                ("moving atoms", "small rewards"),
            ),
        ),
        "Look for smooth_l1_loss, huber or kappa in the loss. To learn quantiles, set the threshold to 0 or far below "
        "the spread of the returns.",
        "QR-DQN, IQN and TQC use a threshold of 1 on purpose.",
    ),
    Fault(
        "expectiles",
        ("coin", "to-coin", "far-coin", "gamble", "to-gamble"),
        (_fixed("the atoms are expectiles, not quantiles", ("moving atoms", "large rewards"), kappa=100.0),),
        "The loss squares errors of every size. To learn quantiles, weigh the absolute error. If you want expectiles, "
        "turn them into samples, both for the target and for the probe.",
    ),
    Fault(
        "collapsed-spread",
        ("coin", "gamble"),
        (
            _fixed("the means are right, but no state has any spread", no_spread=True),
            _fitted("all atoms learn the same level", "kappa", (0, 0.5, 1, 2, 4), ("moving atoms",), one_level=True),
        ),
        "Each atom needs its own quantile level. Check that the levels lie along the prediction's axis, not the "
        "target's, and that the loss is not one on the mean.",
    ),
    Fault(
        "extra-mass",
        ("zero", "maybe-zero"),
        (
            _fixed("a target exactly on an atom goes to both neighbours", ("support",), doubles_mass="beside"),
            _fixed("a target exactly on an atom counts twice", ("support", "chain"), doubles_mass="on"),
        ),
        "In the projection, where b is whole, move only one of floor(b) and ceil(b), or both shares are 1. Assert "
        "that each projected row sums to 1.",
    ),
    Fault(
        "lost-mass",
        ("zero", "maybe-zero"),
        (_fixed("a target that falls exactly on an atom is lost", ("support",), loses_mass=True),),
        "In the projection, floor(b) equals ceil(b) when b is whole, and both shares are then 0. Assert that each "
        "projected row sums to 1.",
    ),
    Fault(
        "clipped",
        ("prize", "gamble", "exit"),
        (
            _fixed("the support is too narrow for the returns", ("support",), narrow_support=True),
            _fitted("rewards are clipped at about {scaled:.2g}", "reward_clip", (0.1, 0.5, 1.0, 1.5, 2.0, 2.6)),
            _fitted("rewards are replaced by their sign", "reward_sign", (0.1, 0.5, 1.0, 2.0)),
            _fitted("values are clipped at about {scaled:.2g}", "value_clip", (0.5, 1.0, 1.5, 2.0, 2.6)),
        ),
        "Look for clip, clamp or sign on the rewards or the targets, also in wrappers, and at v_min and v_max.",
        "Atari agents clip rewards on purpose.",
    ),
    Fault(
        "entropy-bonus",
        ("cut", "to-prize"),
        (
            _fitted("each step adds {scaled:+.2g} to the return", "bonus", (-1.5, -0.6, -0.2, 0.2, 0.6, 1.5, 3.0)),
            _fitted(
                "the values are soft, at a temperature near {scaled:.2g}",
                "temperature",
                (0.1, 0.4, 1.0, 2.5),
                ("actions",),
            ),
        ),
        "Look for a log-probability in the target. With its coefficient at 0 the critic learns the plain return.",
        "SAC and TQC add it on purpose.",
    ),
    Fault(
        "dropped-quantiles",
        ("far-coin", "to-coin"),
        (_fitted("the best {x:.0%} of the next state's law is cut off", "dropped", (0.03, 0.08, 0.15, 0.3, 0.5)),),
        "Look for a sort and a slice of the target's atoms, as top_quantiles_to_drop makes.",
        "TQC does this on purpose, against overestimation.",
    ),
    Fault(
        "wrong-sign",
        ("prize", "to-fork"),
        (
            _fixed("the predictions have the other sign", negated=True),
            _fixed("rewards are learned as if they were costs", negated=True, minimises=True),
            _fixed("the next action is the one of least return", ("actions",), minimises=True),
        ),
        "Pass rewards=True (--rewards) for returns, and leave it out for costs. The best action has the greatest "
        "return, which is the least cost.",
    ),
)


def _lag(time: float) -> dict[str, Any]:
    """How far each of five stages of exponential averaging has come, after `time` time constants."""
    return {"lag": tuple(gammainc(range(1, 6), time).tolist())}


_FADING = 0.09, 0.008, 0.0007, 0.00006

# These compete with the faults, so that a critic that is merely behind is not accused of one.
LOOKALIKES = Fault(
    UNEXPLAINED,
    EVERYWHERE,
    (
        Form(
            "the values have not yet passed back through the target network", _lag, (0.05, 0.5, 1, 1.7, 2.5, 3.5, 5, 7)
        ),
        *(
            _fixed(
                f"the values have passed back through the target network only {often}",
                lag=(1.0,) * k + _FADING[: 5 - k],
            )
            for k, often in enumerate(("once", "twice", "three times", "four times"), 1)
        ),
        _fitted(
            "the values are about {x:.2g} times the true ones, as if rewards had been scaled",
            "factor",
            (0.02, 0.1, 0.3, 0.6, 0.85, 1.2, 2, 5, 10),
        ),
    ),
    "",
)

# Targets of several steps are right where they follow the greedy action, but project their laws less often.
LONGER_TARGETS = Fault("", EVERYWHERE, tuple(_fixed("", ("chain",) * (n > 3), steps=n) for n in range(2, 6)), "")

NAMES = (*(fault.name for fault in FAULTS), UNNORMALISED)
