"""Train TorchRL's distributional losses on an exported probe. It needs no distlqr.

distlqr probe --export runs/probe        # with --continuous for tqc
python examples/probe_torchrl.py runs/probe c51|tqc [SEED]
distlqr probe --grade runs/probe --rewards
"""

import sys
from pathlib import Path

import numpy as np
import torch
from tensordict import TensorDict
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.data import Bounded, OneHot
from torchrl.modules import MLP, DistributionalQValueActor, ProbabilisticActor, TanhNormal, ValueOperator
from torchrl.objectives import DistributionalDQNLoss, SoftUpdate, TQCLoss

UPDATES = 2500
SUPPORT = torch.linspace(-10, 10, 51)


def network(inputs, outputs):
    return MLP(in_features=inputs, out_features=outputs, num_cells=[64, 64], activation_class=torch.nn.ReLU)


def steps(data):
    def column(name):
        return torch.tensor(data[name])[:, None]

    outcome = {
        "observation": torch.tensor(data["next_observations"]).float(),
        "reward": column("rewards").float(),
        "terminated": column("terminated"),
        "truncated": column("truncated"),
        "done": column("last"),
    }
    observations = torch.tensor(data["observations"]).float()
    actions = torch.tensor(data["actions"]).float()
    return TensorDict({"observation": observations, "action": actions, "next": outcome}, [len(actions)])


def train(loss, data):
    transitions = steps(data)
    optimizer = torch.optim.Adam(loss.parameters(), 3e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, UPDATES)
    target = SoftUpdate(loss, tau=0.05)
    for _ in range(UPDATES):
        terms = loss(transitions[torch.randint(len(transitions), (128,))])
        optimizer.zero_grad()
        sum(value for name, value in terms.items() if name.startswith("loss")).backward()
        optimizer.step()
        schedule.step()
        target.step()


def c51(data, queries):
    actor = DistributionalQValueActor(network(12, (len(SUPPORT), 2)), SUPPORT, spec=OneHot(2))
    train(DistributionalDQNLoss(actor, gamma=float(data["gamma"])), data)
    log_weights = actor(queries.clone())["action_value"]  # (rows, atoms, actions)
    return {"values": SUPPORT, "weights": (log_weights.exp() * queries["action"][:, None, :]).sum(dim=2)}


def tqc(data, queries):
    policy = TensorDictModule(
        torch.nn.Sequential(network(12, 2), NormalParamExtractor()), ["observation"], ["loc", "scale"]
    )
    actor = ProbabilisticActor(policy, ["loc", "scale"], spec=Bounded(-1, 1, (1,)), distribution_class=TanhNormal)
    loss = TQCLoss(actor, ValueOperator(network(13, 25), in_keys=["observation", "action"]), num_qvalue_nets=2)
    loss.make_value_estimator(gamma=float(data["gamma"]))
    train(loss, data)
    quantiles = []
    for parameters in loss.qvalue_network_params.unbind(0):
        with parameters.to_module(loss.qvalue_network):
            quantiles.append(loss.qvalue_network(queries.clone())["state_action_value"])
    return {"values": torch.cat(quantiles, dim=1)}


def answer(folder, kind, seed=0):
    torch.manual_seed(int(seed))
    data = dict(np.load(Path(folder, "transitions.npz")))
    asked = dict(np.load(Path(folder, "queries.npz")))
    queries = TensorDict({"observation": asked["observations"], "action": asked["actions"]}, [len(asked["actions"])])
    prediction = {"c51": c51, "tqc": tqc}[kind](data, queries.float())
    arrays = {name: tensor.detach().numpy() for name, tensor in prediction.items()}
    np.savez(Path(folder, "predictions.npz"), **arrays, **asked)


if __name__ == "__main__":
    answer(*sys.argv[1:])
