"""The errors and warnings that training can give."""


class NonFiniteLossError(ValueError, FloatingPointError):
    """Training met a NaN or an infinity, and stopped before it reached the weights."""


class RunawayWarning(UserWarning):
    """A critic's fit has run away: it predicts costs that its own transitions cannot give."""
