"""Where realised returns come from: a policy's own episodes, and branches from them. Nothing here sees a critic."""

from .copies import Unfaithful
from .playing import Player, Step, as_episodes, open_player, policy_player
from .simulation import Branches, Simulation, horizon
from .visits import Visits
