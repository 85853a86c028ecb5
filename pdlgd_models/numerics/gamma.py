"""The trigamma function. SciPy's goes through zeta, and would take most of a beta fit's time."""

import numpy as np

from . import Array

_SHIFT = 7
_BERNOULLI = (7 / 6, -691 / 2730, 5 / 66, -1 / 30, 1 / 42, -1 / 30, 1 / 6)  # B14 down to B2


def trigamma(x: Array | float) -> Array:
    """Return the second derivative of log Gamma at positive x, by its recurrence up to x + 7 and
    its asymptotic series there (Abramowitz and Stegun, 6.4.6 and 6.4.12).
    """
    total = sum(1 / np.square(x + step) for step in range(_SHIFT))
    inverse = 1 / (x + _SHIFT)
    square = inverse * inverse
    return total + inverse + square * (0.5 + inverse * np.polyval(_BERNOULLI, square))
