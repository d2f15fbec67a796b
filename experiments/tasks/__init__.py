"""What a critic is asked: the `Task` interface, and the tasks on linear plants."""

from .base import Task, checked_transitions, logged
from .linear import LinearTask, policy_loop

__all__ = ["LinearTask", "Task", "checked_transitions", "logged", "policy_loop"]
