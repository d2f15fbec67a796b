"""A plant with its cost, its optimal controller and observer, and the closed loop that they make."""

from .closed_loop import MAX_TERMS, ClosedLoop
from .plant import InfiniteCostError
from .presets import PRESET_NAMES, PRESET_SUMMARIES, adjusted, preset
from .problem import Problem
