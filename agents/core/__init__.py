"""Transitions and episodes, units, risk measures and errors."""
