"""Where realised returns come from: rollouts in copies of an environment, or logs. Nothing here sees a critic."""

from .copies import Copies, open_copies
from .logs import Logs, read_logs
from .simulation import Branches, CannotBranch, Simulation

__all__ = ["Branches", "CannotBranch", "Copies", "Logs", "Simulation", "open_copies", "read_logs"]
