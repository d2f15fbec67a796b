"""Transitions, units, risk measures and errors."""

__all__ = [
    "arrays",
    "errors",
    "returns",
    "risk",
    "scaling",
    "steps",
    "transitions",
]  # modules, imported one by one because some need torch
