"""What a critic is asked: the `Task` interface, and the linear, finite and simulated tasks."""

from .base import Task, checked_transitions, logged
from .linear import LinearTask, policy_loop
from .simulated import FiniteTask, SimulatedTask
