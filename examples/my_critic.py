"""A learner of your own: distlqr bench --critic examples.my_critic:Neighbours"""

from scipy.spatial import KDTree


class Neighbours:
    """Predicts the observed returns of the nearest visited states."""

    rewards = False  # True if predict gives returns in the reward sign

    def __init__(self, gamma, seed, neighbours=200):
        self.gamma, self.neighbours = gamma, neighbours

    def fit(self, transitions):
        returns, discount, _ = transitions.lookahead(self.gamma, steps=1000)
        whole = discount < 0.05  # rows with most of their future inside the episode
        rest = discount * transitions.costs.mean() / (1 - self.gamma)
        self.returns = (returns + rest)[whole]
        self.tree = KDTree(transitions.observations[whole])

    def predict(self, states):
        _, rows = self.tree.query(states, min(self.neighbours, len(self.returns)))
        return self.returns[rows]
