"""Where realised returns come from: rollouts in copies of an environment, or logs. Nothing here sees a critic."""

from .copies import Copies, open_copies
from .simulation import Branches, CannotBranch, Simulation
