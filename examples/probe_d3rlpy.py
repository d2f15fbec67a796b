"""Train d3rlpy's DQN on an exported probe. It needs no distlqr, so it can have its own environment.

distlqr probe --export runs/probe
python examples/probe_d3rlpy.py runs/probe qr|iqn [SEED]
distlqr probe --grade runs/probe --rewards
"""

import sys
from pathlib import Path

import d3rlpy
import numpy as np
import torch

UPDATES = 2500
CALLS = 200


def dataset(data):
    """d3rlpy keeps no last observation, so it leaves out the steps that the time limit cut."""
    observations = data["observations"].astype(np.float32)
    actions = data["actions"].argmax(axis=1)
    return d3rlpy.dataset.MDPDataset(observations, actions, data["rewards"], data["terminated"], data["truncated"])


def trained(data, kind, seed):
    d3rlpy.seed(seed)
    critics = {
        "qr": d3rlpy.models.QRQFunctionFactory(n_quantiles=32),
        "iqn": d3rlpy.models.IQNQFunctionFactory(n_quantiles=16, n_greedy_quantiles=16),
    }
    schedule = d3rlpy.optimizers.CosineAnnealingLRFactory(UPDATES)
    dqn = d3rlpy.algos.DQNConfig(
        learning_rate=5e-3,
        optim_factory=d3rlpy.optimizers.AdamFactory(lr_scheduler_factory=schedule),
        encoder_factory=d3rlpy.models.VectorEncoderFactory([64, 64]),
        q_func_factory=critics[kind],
        batch_size=128,
        gamma=float(data["gamma"]),
        target_update_interval=50,
    ).create()
    dqn.fit(dataset(data), UPDATES, UPDATES, logger_adapter=d3rlpy.logging.NoopAdapterFactory(), show_progress=False)
    return dqn


@torch.no_grad()
def returns(dqn, observations, actions):
    """Quantiles (rows, M). In training mode IQN draws its levels at random, so ask it many times."""
    critic = dqn.impl.modules.q_funcs[0].train()
    inputs = torch.tensor(observations).float()
    calls = CALLS if isinstance(dqn.config.q_func_factory, d3rlpy.models.IQNQFunctionFactory) else 1
    quantiles = torch.cat([critic(inputs).quantiles for _ in range(calls)], dim=2)
    return quantiles[np.arange(len(inputs)), actions.argmax(axis=1)].numpy()


def answer(folder, kind, seed=0):
    data = dict(np.load(Path(folder, "transitions.npz")))
    queries = dict(np.load(Path(folder, "queries.npz")))
    dqn = trained(data, kind, int(seed))
    np.savez(Path(folder, "predictions.npz"), values=returns(dqn, **queries), **queries)


if __name__ == "__main__":
    answer(*sys.argv[1:])
