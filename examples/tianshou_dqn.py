"""Score Tianshou 2 on the discrete task: python examples/tianshou_dqn.py c51|qrdqn|iqn|fqf [REWARD_SCALE [SEED]]

`probed` trains the same agents on the probe.
"""

import sys

import gymnasium
import numpy as np
import torch
from gymnasium.wrappers import TransformReward
from tianshou.algorithm import C51, FQF, IQN, QRDQN
from tianshou.algorithm.modelfree.c51 import C51Policy
from tianshou.algorithm.modelfree.fqf import FQFPolicy
from tianshou.algorithm.modelfree.iqn import IQNPolicy
from tianshou.algorithm.modelfree.qrdqn import QRDQNPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory, LRSchedulerFactoryLinear, RMSpropOptimizerFactory
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.discrete import FractionProposalNetwork, FullQuantileFunction, ImplicitQuantileNetwork

from distlqr.experiments import evaluate_discrete, probe

COPIES, STEPS_PER_UPDATE, QUANTILES, READ_AT = 50, 10, 32, 128
WORST_RETURN = -80.0  # about 1 in 10,000 optimal action values is below it


def make_env(scale):
    env = gymnasium.make("distlqr/DiscreteLQR-v0", problem="data-center", max_episode_steps=25)
    return TransformReward(env, lambda reward: scale * reward)


def built(name, env, support, steps, gamma, horizon):
    actions, space = int(env.action_space.n), {"action_space": env.action_space}
    body = {"state_shape": env.observation_space.shape, "hidden_sizes": [64, 64], "activation": torch.nn.SiLU}
    adam = AdamOptimizerFactory(4e-3).with_lr_scheduler_factory(LRSchedulerFactoryLinear(1, steps, STEPS_PER_UPDATE))
    shared = {"optim": adam, "gamma": gamma, "target_update_freq": 50, "n_step_return_horizon": horizon}
    if name == "c51":
        net = Net(**body, action_shape=actions, num_atoms=51, softmax=True)
        return C51(policy=C51Policy(net, **space, num_atoms=51, **support), **shared)
    if name == "qrdqn":
        net = Net(**body, action_shape=actions, num_atoms=QUANTILES)
        return QRDQN(policy=QRDQNPolicy(model=net, **space), num_quantiles=QUANTILES, **shared)
    implicit = {"preprocess_net": Net(**body), "action_shape": actions, "hidden_sizes": [32]}
    if name == "iqn":
        return IQN(policy=IQNPolicy(model=ImplicitQuantileNetwork(**implicit), **space), **shared)
    fractions = FractionProposalNetwork(QUANTILES, 64)
    policy = FQFPolicy(model=FullQuantileFunction(**implicit), fraction_model=fractions, **space)
    return FQF(policy=policy, fraction_optim=RMSpropOptimizerFactory(2.5e-9), num_fractions=QUANTILES, **shared)


def trained(name, scale, seed, steps=50_000):
    return trained_on(lambda: make_env(scale), name, {"v_min": scale * WORST_RETURN, "v_max": 0}, 0.8, seed, steps)


def trained_on(make, name, support, gamma, seed, steps, horizon=1):
    torch.manual_seed(seed)
    np.random.seed(seed)  # noqa: NPY002 - Tianshou explores with NumPy's global generator
    algorithm = built(name, make(), support, steps, gamma, horizon)
    envs = DummyVectorEnv([make] * COPIES)
    envs.seed(COPIES * seed)
    training = OffPolicyTrainerParams(
        training_collector=Collector(algorithm, envs, VectorReplayBuffer(steps, COPIES), exploration_noise=True),
        training_fn=lambda epoch, step: algorithm.policy.set_eps_training(max(0.5, 1 - step / 40_000)),
        max_epochs=1,
        epoch_num_steps=steps,
        collection_step_num_env_steps=COPIES,
        update_step_num_gradient_steps_per_sample=1 / STEPS_PER_UPDATE,
        batch_size=128,
        verbose=False,
        show_progress=False,
    )
    algorithm.run_training(training)
    return algorithm


@torch.no_grad()
def returns(algorithm, states, scale):
    """Values (S, actions, M) in the plant's units, and their weights."""
    policy = algorithm.policy.eval()
    if isinstance(policy, IQNPolicy):  # it would draw its levels at random, and that noise would count against it
        model, levels = policy.model, (torch.arange(READ_AT) + 0.5) / READ_AT
        mixed = model.preprocess(states)[0][:, None, :] * model.embed_model(levels[None])
        return model.last(mixed.flatten(0, 1)).view(len(states), READ_AT, -1).transpose(1, 2) / scale, None
    found = policy(Batch(obs=states, info={}))
    if isinstance(policy, C51Policy):
        return policy.support / scale, found.logits
    if isinstance(policy, FQFPolicy):
        return found.logits / scale, found.fractions.taus.diff()[:, None, :].expand_as(found.logits)
    return found.logits / scale, None


def scored(name, scale=1.0, seed=0):
    algorithm = trained(name, float(scale), int(seed))
    return evaluate_discrete(lambda states: returns(algorithm, states, float(scale)), make_env(1), rewards=True)


def probed(name, seed=0, horizon=1):
    """Targets of several steps need version 1 of the probe. Tianshou does not correct them for exploration."""
    version, steps, allow = (1, 30_000, ["off-policy-steps"]) if int(horizon) > 1 else (0, 25_000, [])

    def make():
        return gymnasium.make(f"distlqr/Probe-v{version}")

    algorithm = trained_on(make, name, {"v_min": -10, "v_max": 10}, 0.9, int(seed), steps, int(horizon))
    return probe(lambda observations: returns(algorithm, observations, 1), make(), rewards=True, allow=allow)


if __name__ == "__main__":
    print(scored(*sys.argv[1:]).summary())
