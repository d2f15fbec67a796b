"""Transitions, units, risk measures and errors."""

__all__ = [
    "arrays",
    "batches",
    "episodes",
    "errors",
    "returns",
    "risk",
    "scaling",
    "steps",
    "transitions",
]  # modules, imported one by one because some need torch
