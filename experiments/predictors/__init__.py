"""The one way to read a critic. A new kind of model needs a subclass of `Predictor`, and a line in `as_predictor`."""

from .adapters import as_predictor
from .forms import read_atoms, takes_arguments
from .policies import Policy, as_policy, check_spaces, policy_notes
from .predictor import Learner, Predictor, own_gamma
from .vec_wrappers import as_normaliser, unwrap_vector

__all__ = [
    "Learner",
    "Policy",
    "Predictor",
    "as_normaliser",
    "as_policy",
    "as_predictor",
    "check_spaces",
    "own_gamma",
    "policy_notes",
    "read_atoms",
    "takes_arguments",
    "unwrap_vector",
]
