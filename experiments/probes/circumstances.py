"""Faults that need no fixed point: weights that do not sum to 1, and one episode repeated. And too little training."""

from dataclasses import dataclass

import numpy as np

from distlqr.analytic import FiniteMDP
from distlqr.analytic.atoms import Atoms
from distlqr.analytic.projections import categorical_projection, strata_means
from distlqr.envs.probe import ProbeEnv
from distlqr.experiments.predictors.forms import to_numpy

from .fitting import Fit
from .prediction import FINE, Prediction

_SHARP = 0.03  # the W1 within which a critic has learned one reward by heart


@dataclass(frozen=True)
class Circumstances:
    """What was seen besides the laws: the sum of weights that is furthest from 1, and the environment's resets."""

    weight_sum: float = 1.0
    repeats_its_seed: bool = False


class Normaliser:
    """Makes a prediction's weights sum to 1, and remembers the `worst_sum` that was more than rounding."""

    worst_sum = 1.0

    def __call__(self, prediction: object) -> object:
        if not isinstance(prediction, tuple) or len(prediction) != 2:
            return prediction
        try:
            weights = np.asarray(to_numpy(prediction[1]), dtype=float)
        except (TypeError, ValueError):
            return prediction  # to be refused in the usual words, as is the next
        if weights.ndim < 2 or not weights.size or not np.isfinite(weights).all() or weights.min() < 0:
            return prediction
        sums = weights.sum(axis=-1, keepdims=True)
        worst = float(sums.flat[np.abs(sums - 1).argmax()])
        rounding = 2**-6 if "float16" in str(getattr(prediction[1], "dtype", "")) else 1e-3
        if abs(worst - 1) > max(rounding, abs(self.worst_sum - 1)):
            self.worst_sum = worst
        return prediction[0], np.divide(
            weights, sums, out=np.full(weights.shape, 1 / weights.shape[-1]), where=sums > 0
        )


def only_state_learned(prediction: Prediction, env: ProbeEnv, right: Fit) -> str | None:
    """The state whose last reward the critic knows by heart, if it is wrong about nearly all other states."""
    endings = [index for index, state in enumerate(env.states) if state.ends]
    if np.sum(right.state_errors[endings] <= 1) > 2 or np.mean(right.state_errors <= 1) > 0.4:
        return None
    learned = []
    for index in endings:
        # A reward of 0 is no evidence: networks begin there.
        sure = [Atoms.of(reward) for chances in env.states[index].rewards for reward in chances if reward]
        if prediction.support is not None:
            sure = [categorical_projection(law, prediction.support) for law in sure]
        found = strata_means(prediction.greedy_laws[index], FINE)
        if any(np.abs(found - strata_means(law, FINE)).mean() < _SHARP for law in sure):
            learned.append(env.states[index].name)
    return learned[0] if len(learned) == 1 else None


def share_learned(prediction: Prediction, env: ProbeEnv) -> float | None:
    """How far the means have come from one common value towards the truth, if they are evidently on their way.

    Rewards are learned first and what follows them later, so each has a share of its own. This is the smaller.
    """
    mdp = FiniteMDP.from_env(type(env)(env.continuous), env.gamma)
    policy = mdp.optimal_policy()
    states = range(mdp.n_states)
    true = -mdp.cost(policy, states, tol=1e-3).mean()
    rewards = np.array([sum(p * reward for p, _, reward, _ in env.P[s][policy[s].argmax()]) for s in states])
    rewards /= env.reward_scale
    parts = np.column_stack([rewards, true - rewards, np.ones(len(true))])
    found = np.array([law.mean for law in prediction.greedy_laws])
    fitted = np.linalg.lstsq(parts, found)[0]
    *shares, offset = fitted
    is_on_the_way = -0.15 < min(shares) < 0.85 and max(shares) < 1.15 and abs(offset) < 2
    return max(float(min(shares)), 0.0) if is_on_the_way and np.std(found - parts @ fitted) < 0.5 else None
