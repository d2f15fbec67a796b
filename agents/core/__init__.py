"""Transitions and episodes, units, risk measures and errors."""

__all__ = [
    "arrays",
    "batches",
    "coding",
    "episodes",
    "errors",
    "logs",
    "returns",
    "risk",
    "scaling",
    "steps",
    "transitions",
]  # modules, imported one by one because some need torch
