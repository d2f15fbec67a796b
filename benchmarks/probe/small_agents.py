"""Small QR-DQN and C51 agents in NumPy, with each classic fault as a switch.

They share no code with the probe or with our agents, and know the environment only through `reset` and `step`.
Observations are one-hot, so the network is run once on all states, and a batch picks its rows from that.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import gymnasium
import numpy as np

import distlqr  # noqa: F401 - registers the environment

SHARED_FAULTS = (
    "ignores-termination",
    "time-limit-as-end",
    "wrong-discount",
    "mean-target",
    "max-per-atom",
    "mixed-rows",
    "off-policy-steps",
    "clipped",
    "entropy-bonus",
    "dropped-quantiles",
    "wrong-sign",
    "autoreset-step",
    "same-seed",
)
# A fault's finding is its name up to any colon.
LONG_FAULTS = "wrong-bootstrap", "wrong-discount:power", "crosses-episodes"
FAULTS = {
    "qr": (*SHARED_FAULTS, "huber-shrinkage", "expectiles", "collapsed-spread"),
    "c51": (*SHARED_FAULTS, "lost-mass", "extra-mass"),
}
ONE_STEP_FAULTS = "mean-target", "max-per-atom", "mixed-rows", "off-policy-steps", "dropped-quantiles", "entropy-bonus"
STEPS_PER_UPDATE = 10


@dataclass(frozen=True)
class Settings:
    """`form` chooses among the ways to commit a fault. `bound` is the end of C51's support.

    Targets have `n` steps, with no correction for exploration.
    """

    kind: str
    faults: tuple[str, ...] = ()
    form: int = 0
    seed: int = 0
    atoms: int = 32
    bound: float = 10.0
    hidden: tuple[int, ...] = (64,)
    exploration: float = 1.0
    learning_rate: float = 5e-3
    anneal: bool = True
    target_share: float = 0.05
    target_every: int = 1
    batch: int = 64
    steps: int = 20_000
    reward_scale: float = 1.0
    version: int = 0
    n: int = 1


def varied(kind, seed, faults=(), version=0):
    """The seed also draws the network, the atoms, the support, the exploration and the way of training."""
    rng = np.random.default_rng([seed, kind == "qr"])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    if kind == "qr":
        atoms, bound, reward_scale = pick(8, 16, 25, 32, 51), 0.0, pick(1.0, 1.0, 0.5, 2.0)
    else:
        supports = (51, 10.0, 1.0), (101, 5.0, 1.0), (21, 5.0, 1.0), (41, 4.0, 1.0), (101, 100.0, 20.0), (51, 25.0, 2.0)
        atoms, bound, reward_scale = pick(*supports)
    settings = Settings(kind, faults, form=seed, seed=seed, atoms=atoms, bound=bound, reward_scale=reward_scale)
    target_share, target_every = pick((0.05, 1), (0.02, 1), (1.0, 50), (1.0, 100), (1.0, 1))
    anneal = pick(True, True, False)
    settings = replace(
        settings,
        hidden=pick((32,), (128,), (32, 32), (64, 64)),
        exploration=pick(1.0, 0.5, 0.2, 0.1),
        learning_rate=pick(5e-3, 1e-2) if anneal else 2e-3,
        anneal=anneal,
        target_share=target_share,
        target_every=target_every,
        batch=pick(64, 128),
    )
    if "expectiles" in faults:  # with smaller rewards, the usual Huber loss is the same
        settings = replace(settings, reward_scale=max(reward_scale, 1.0))
    if not version:
        return settings
    n = pick(2, 3, 4, 5) if set(faults) & set(LONG_FAULTS) else pick(1, 1, 2, 3, 5)
    return replace(settings, version=1, steps=30_000, n=1 if set(faults) & set(ONE_STEP_FAULTS) else n)


class Network:
    """A perceptron with ReLUs on every one-hot state at once, with Adam."""

    def __init__(self, sizes, rng):
        self.parameters = []
        for inputs, outputs in pairwise(sizes):
            for shape in ((inputs, outputs), (outputs,)):
                self.parameters.append(rng.uniform(-1, 1, shape).astype(np.float32) / inputs**0.5)
        self.first_moments = [np.zeros_like(each) for each in self.parameters]
        self.second_moments = [np.zeros_like(each) for each in self.parameters]
        self.updates = 0

    def layers(self, parameters):
        layers = [np.eye(len(parameters[0]), dtype=np.float32)]
        for i in range(0, len(parameters), 2):
            output = layers[-1] @ parameters[i] + parameters[i + 1]
            layers.append(np.maximum(output, 0) if i + 2 < len(parameters) else output)
        return layers

    def descend(self, layers, gradient, learning_rate):
        gradients = []
        for i in reversed(range(len(layers) - 1)):
            gradients = [layers[i].T @ gradient, gradient.sum(axis=0), *gradients]
            gradient = (gradient @ self.parameters[2 * i].T) * (layers[i] > 0)
        self.updates += 1
        size = learning_rate * (1 - 0.999**self.updates) ** 0.5 / (1 - 0.9**self.updates)
        for parameter, first, second, gradient in zip(
            self.parameters, self.first_moments, self.second_moments, gradients, strict=True
        ):
            first += 0.1 * (gradient + 1e-15 - first)  # the constant keeps a dead unit's moments from going subnormal
            second += 0.001 * (gradient**2 - second)
            parameter -= size * first / (np.sqrt(second) + 1e-8)


class Agent:
    """Q-learning from a replay buffer. A subclass gives the distribution and its loss."""

    def __init__(self, settings):
        self.settings = settings
        self.rng = np.random.default_rng(settings.seed)
        self.env = gymnasium.make(f"distlqr/Probe-v{settings.version}", reward_scale=settings.reward_scale).unwrapped
        self.states = self.env.observation_space.shape[0]
        self.network = Network([self.states, *settings.hidden, 2 * settings.atoms], self.rng)
        self.target = [each.copy() for each in self.network.parameters]
        self.gamma = self.choose("wrong-discount", 0.99, 0.8, 1.0, 0.97) or 0.9
        self.replay = np.zeros((settings.steps, 6), np.float32)
        self.stored = 0
        self.resets_next = False
        self.state = self.env.reset(seed=settings.seed)[0].argmax()

    def choose(self, fault, *forms):
        """None if the fault is off; otherwise one of its forms."""
        if fault not in self.settings.faults:
            return None
        return forms[self.settings.form % len(forms)] if forms else True

    def learn(self, until=None):
        """Train to the end, or stop early at `until` steps."""
        settings = self.settings
        while self.stored < (settings.steps if until is None else until):
            layers = self.network.layers(self.network.parameters)
            outputs = layers[-1].reshape(self.states, 2, -1)
            progress = self.stored / settings.steps
            self.explore(self.means(outputs).argmax(axis=1), max(settings.exploration, 1 - 5 * progress))
            if self.stored < 200:
                continue
            rows = self.rng.integers(self.stored - 5, size=settings.batch)
            pairs = (2 * self.replay[rows, 0] + self.replay[rows, 1]).astype(int)
            gradient = self.gradient(outputs.reshape(2 * self.states, -1)[pairs], *self.targets(rows))
            by_pair = np.eye(2 * self.states, dtype=np.float32)[pairs].T @ gradient.astype(np.float32) / len(rows)
            rate = settings.learning_rate * (1 - progress if settings.anneal else 1)
            self.network.descend(layers, by_pair.reshape(self.states, -1), rate)
            if self.network.updates % settings.target_every == 0:
                for target, online in zip(self.target, self.network.parameters, strict=True):
                    target += settings.target_share * (online - target)
        return self

    def explore(self, greedy, exploration):
        seed = self.settings.seed if self.choose("same-seed") else None
        for draw in self.rng.random(STEPS_PER_UPDATE):
            action = int(draw < exploration / 2) if draw < exploration else greedy[self.state]
            if self.resets_next:
                observation, reward, terminated, truncated = self.env.reset(seed=seed)[0], 0, False, False
            else:
                observation, reward, terminated, truncated, _ = self.env.step(action)
            self.replay[self.stored] = self.state, action, reward, observation.argmax(), terminated, truncated
            self.stored += 1
            self.resets_next = (terminated or truncated) and self.choose("autoreset-step")
            if (terminated or truncated) and not self.resets_next:
                observation, _ = self.env.reset(seed=seed)
            self.state = observation.argmax()

    def clipped(self, rewards):
        scale = self.settings.reward_scale
        clip = self.choose("clipped", "clip", "sign", "support")
        if clip == "sign":
            return scale * np.sign(rewards)
        return rewards.clip(-scale, scale) if clip == "clip" or (clip and self.settings.kind == "qr") else rewards

    def targets(self, rows):
        """Each row's target, as values and weights."""
        scale = self.settings.reward_scale
        _, _, rewards, next_states, terminated, truncated = self.replay[rows].T
        rewards = self.clipped(rewards)
        discounts = np.full(len(rows), self.gamma, np.float32)
        off_policy = self.choose("off-policy-steps", "sarsa", 2, 3)
        crossing = self.choose("crosses-episodes", "ends", "flags", "cuts")
        flagged = terminated
        for step in range(1, off_policy if isinstance(off_policy, int) else self.settings.n):
            going = (terminated + (0 if crossing else truncated) == 0) | (crossing in ("ends", "flags"))
            later = self.replay[rows + step].T
            rewards = rewards + going * discounts * self.clipped(later[2])
            discounts = np.where(going, self.gamma * discounts, discounts)
            next_states, terminated, truncated = np.where(going, later[3:], [next_states, terminated, truncated])
            flagged = np.maximum(flagged, terminated)
        if crossing == "flags":
            terminated = flagged
        if self.choose("wrong-bootstrap"):
            next_states = self.replay[rows, 3]
        if self.choose("wrong-discount:power"):
            discounts = np.full_like(discounts, self.gamma)
        if not self.choose("ignores-termination"):
            discounts = discounts * (1 - terminated)
        if self.choose("time-limit-as-end"):
            discounts = discounts * (1 - truncated)

        outputs = self.network.layers(self.target)[-1].reshape(self.states, 2, -1)
        next_states = next_states.astype(int)
        next_actions = self.means(outputs).argmax(axis=1)[next_states]
        if off_policy == "sarsa":
            next_actions = np.where(terminated + truncated, next_actions, self.replay[rows + 1, 1]).astype(int)
        values, weights = self.next_laws(outputs, next_states, next_actions)
        if share := self.choose("dropped-quantiles", 0.08, 0.2, 0.12):
            values, weights = self.without_top(values, weights, share)
        if self.choose("mean-target"):
            values = np.broadcast_to((values * weights).sum(axis=1, keepdims=True), values.shape)
        if temperature := self.choose("entropy-bonus", 0.3, 0.5, 1.0):
            values = values + scale * temperature * np.log(2)

        mixed = self.choose("mixed-rows", "reward", "target", "next value")
        other = self.rng.permutation(len(rows))
        next_values = discounts[:, None] * values
        if mixed in ("reward", "target"):
            rewards = rewards[other]
        if mixed in ("next value", "target"):
            next_values = next_values[other]
            weights = weights[other]
        return (rewards[:, None] + next_values).astype(np.float32), weights

    def predict(self, observations):
        """Returns, as values and weights of shape (S, 2, atoms)."""
        outputs = self.network.layers(self.network.parameters)[-1].reshape(self.states, 2, -1)
        values, weights = self.law(outputs[observations.argmax(axis=1)].astype(float))
        return -values if self.choose("wrong-sign") else values, weights

    def means(self, outputs):
        values, weights = self.law(outputs)
        return (values * weights).sum(axis=-1)


class QuantileAgent(Agent):
    def law(self, outputs):
        return outputs, np.full_like(outputs, 1 / outputs.shape[-1])

    def next_laws(self, outputs, states, actions):
        return self.law(outputs.max(axis=1)[states] if self.choose("max-per-atom") else outputs[states, actions])

    def without_top(self, values, weights, share):
        return self.law(np.sort(values)[:, : -max(1, round(share * values.shape[1]))])

    def gradient(self, quantiles, targets, weights):
        levels = (np.arange(quantiles.shape[1], dtype=np.float32) + 0.5) / quantiles.shape[1]
        if self.choose("collapsed-spread"):  # the levels lie along the target's axis, with a Huber loss or without
            errors = quantiles[:, None, :] - targets[:, :, None]
            sizes = self.choose("collapsed-spread", np.sign(errors), errors.clip(-1, 1))
            return (np.abs(levels[:, None] - (errors > 0)) * sizes).mean(axis=1)
        if kappa := self.choose("huber-shrinkage", 1.0, 1.0, 2.0) or self.choose("expectiles", np.inf):
            errors = (quantiles[:, None, :] - targets[:, :, None]).clip(-kappa, kappa) / min(kappa, 2)
            return (1 - levels) * np.maximum(errors, 0).mean(axis=1) + levels * np.minimum(errors, 0).mean(axis=1)
        below = targets.T[:, :, None] < quantiles
        return below.sum(axis=0, dtype=np.uint8) / targets.shape[1] - levels


class CategoricalAgent(Agent):
    def __init__(self, settings):
        super().__init__(settings)
        narrow = self.choose("clipped", "clip", "sign", "support") == "support"
        bound = 2 * settings.reward_scale if narrow else settings.bound
        self.support = np.linspace(-bound, bound, settings.atoms)

    def law(self, outputs):
        weights = np.exp(np.maximum(outputs - outputs.max(axis=-1, keepdims=True), -30))
        return np.broadcast_to(self.support, outputs.shape), weights / weights.sum(axis=-1, keepdims=True)

    def next_laws(self, outputs, states, actions):
        values, weights = self.law(outputs)
        chosen = weights[states, actions]
        if form := self.choose("max-per-atom", "probability", "product"):
            best = (weights * (values if form == "product" else 1)).argmax(axis=1, keepdims=True)
            chosen = np.take_along_axis(weights, best, axis=1)[states, 0]
            chosen = chosen / chosen.sum(axis=1, keepdims=True)
        return values[states, 0], chosen

    def without_top(self, values, weights, share):
        return values, np.diff(np.minimum(weights.cumsum(axis=1) / (1 - share), 1), prepend=0)

    def gradient(self, logits, targets, weights):
        size = len(self.support)
        places = ((targets - self.support[0]) / np.ptp(self.support) * (size - 1)).clip(0, size - 1)
        lower = np.floor(places)
        upper = np.ceil(places)
        on_atom = 0 if self.choose("lost-mass") else lower == upper
        if self.choose("extra-mass"):  # both neighbours are moved
            lower, upper, on_atom = (lower - on_atom).clip(0), (upper + on_atom).clip(0, size - 1), 0
        offsets = size * np.arange(len(logits))[:, None]
        projected = np.zeros(logits.size)
        for atoms, shares in ((lower, upper - places + on_atom), (upper, places - lower)):
            projected += np.bincount((offsets + atoms.astype(int)).ravel(), (weights * shares).ravel(), logits.size)
        projected = projected.reshape(logits.shape)
        return self.law(logits)[1] * projected.sum(axis=1, keepdims=True) - projected


def agent(settings):
    return {"qr": QuantileAgent, "c51": CategoricalAgent}[settings.kind](settings)
