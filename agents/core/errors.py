"""The errors and warnings that training can give."""


class NonFiniteLossError(ValueError, FloatingPointError):
    """Training met a NaN or an infinity, and stopped before it reached the weights."""


class RunawayWarning(UserWarning):
    """A critic's fit has run away: it predicts costs that its own transitions cannot give.

    On 512 transitions, either it puts weight far outside what any sequence of the given steps adds up to, or its
    deviation is over three times what both the logged returns and its TD errors account for. A critic that is merely
    wrong gets no warning. Where costs can grow without bound, a true tail can raise a false alarm.
    """
