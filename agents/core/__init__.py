"""Transitions, units, risk measures and errors."""

__all__ = ["errors", "risk", "scaling", "transitions"]  # modules, imported one by one because some need torch
