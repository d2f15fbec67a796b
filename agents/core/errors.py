"""The errors that training can raise."""


class NonFiniteLossError(ValueError, FloatingPointError):
    """Training met a NaN or an infinity, and stopped before it reached the weights."""
