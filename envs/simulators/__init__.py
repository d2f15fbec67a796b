"""Small environments that are not linear, each with a fixed policy. Exam version 2 depends on every number in them."""

from .base import Simulator, Uniforms, raw_uniforms
from .env import SimulatorEnv
from .nonlinear import NONLINEAR
from .tables import TableSimulator, frozen_table
