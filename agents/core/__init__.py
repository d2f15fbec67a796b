"""Transitions, units, risk measures and errors."""

__all__ = [
    "arrays",
    "errors",
    "returns",
    "risk",
    "scaling",
    "transitions",
]  # modules, imported one by one because some need torch
