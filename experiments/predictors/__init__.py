"""The one way to read a critic. A new kind of model needs a subclass of `Predictor`, and a line in `as_predictor`."""

from .adapters import as_predictor
from .controllers import Controller, Moment, as_controller
from .forms import read_atoms, takes_arguments
from .policies import Policy, as_policy, check_spaces, loaded, policy_notes
from .predictor import Learner, Predictor, own_gamma
from .vec_wrappers import VecWrappers, as_normaliser, is_model, unwrap_vector
