"""Numbers for a person to read: no more digits than their errors justify."""

import math
from typing import Any

import numpy as np

from protocol.estimate import Estimate

# More digits than this say only that the data have no noise.
_MOST_DIGITS = 8


def number(value: Any, stderr: float = math.nan) -> str:
    """Round to the second digit of `stderr`, or without one to five digits."""
    if not 0 <= stderr < math.inf:
        return f"{value + 0:.5g}"
    if isinstance(value, complex):
        imaginary = number(value.imag, stderr)
        return f"{number(value.real, stderr)}{'' if imaginary[0] == '-' else '+'}{imaginary}j"
    if stderr <= abs(value) * 10.0 ** (1 - _MOST_DIGITS):
        return f"{value + 0:.{_MOST_DIGITS}g}"
    place = _exponent(stderr, 2) - 1
    rounded = round(float(value), -place) + 0
    if -7 <= place <= 3:
        return f"{rounded:.{max(0, -place)}f}"
    return f"{rounded:.{max(0, _exponent(rounded, 17) - place)}e}" if rounded else "0"


def coefficient(estimate: Estimate, k: int) -> tuple[str, str]:
    """The value, and "± stderr" if the estimate has error bars."""
    if estimate.stderr is None:
        return number(estimate.coef[k]), ""
    stderr = float(estimate.stderr[k])
    shown = number(stderr, stderr) if math.isfinite(stderr) else "?"
    return number(estimate.coef[k], stderr), f"± {shown}"


def intercept(estimate: Estimate) -> str:
    """It has no standard error, but is no surer than the mean of y, nor than g's mean times x."""
    if not estimate.memory or not estimate.intercept:
        return number(estimate.intercept)
    least = estimate.noise / math.sqrt(estimate.memory * estimate.samples / estimate.t)
    if (covariance := estimate.covariance) is not None:
        least = math.hypot(least, *np.abs(covariance.centre @ covariance.root))
    return number(estimate.intercept, least)


def _exponent(value: float, digits: int) -> int:
    """The power of ten of the first digit, once the value is rounded to so many."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])
