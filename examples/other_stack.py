"""A critic that knows nothing of distlqr, and could as well be in Julia or R.

distlqr export data-center --out runs/data
python examples/other_stack.py runs/data runs/mine.npz
distlqr score runs/data runs/mine.npz
"""

import sys

import numpy as np

folder, output = sys.argv[1:]
data, states = np.load(f"{folder}/transitions.npz"), np.load(f"{folder}/states.npz")["states"]
gamma, costs = data["gamma"], data["costs"]


def features(x):
    return np.column_stack([np.ones(len(x)), (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)])


# Least-squares TD for the mean; then discounted sums of resampled TD errors for the spread.
inputs = features(data["observations"])
next_inputs = features(data["next_observations"])
weights = np.linalg.lstsq(inputs.T @ (inputs - gamma * next_inputs), inputs.T @ costs)[0]
errors = costs + (gamma * next_inputs - inputs) @ weights
rng = np.random.default_rng(0).spawn(1)[0]  # default_rng(0) itself made the data
spread = rng.choice(errors, (500, 60)) @ gamma ** np.arange(60)
np.savez(output, states=states, values=(features(states) @ weights)[:, None] + spread)
