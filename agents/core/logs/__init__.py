"""Read logs, in any form that people keep them in, as `Episodes`."""

from .files import SUFFIXES
from .reader import read_episodes
from .returns import read_returns
