"""The arithmetic that all contests of one-step-ahead errors share."""

from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.limits import SMALL

# The scale of errors follows this many samples, and no sample counts for more than as many.
RECENT = 50.0
# A correlation is chance below this many standard errors, squared.
_CHANCE = 9.0


@subkernel
def error_unit(scale: float, worst: float) -> float:
    """The factor that makes a sample's squared errors, of which `worst` is the largest, relative.

    With `scale` the size of recent ones, neither a loud stretch nor a wild error decides for long.
    """
    return 1 / (scale + worst / RECENT + SMALL)


@subkernel
def compare(excess: Array, variance: Array, errors: Array, unit: float, keep: float) -> None:
    """Add to the fading sums of how much each squared error exceeds each other, and of its square.

    One over the root of the other is the test statistic of Diebold and Mariano (1995).
    """
    for i in range(len(errors)):
        for j in range(len(errors)):
            difference = (errors[i] - errors[j]) * unit
            excess[i, j] = keep * excess[i, j] + difference
            variance[i, j] = keep * keep * variance[i, j] + difference * difference


@subkernel
def beyond_chance(correlation: complex, count: float) -> complex:
    """A correlation of `count` pairs: exactly 0 for white noise, and nearly whole if clear."""
    chance = _CHANCE * (1 - square(correlation)) / (count * square(correlation))
    return correlation * (1 - chance * chance) if abs(chance) < 1 else 0 * correlation
