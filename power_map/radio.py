"""What a receiver reads: path loss, a noise floor, and the spread about them."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from power_map.grid import Array, Plain

DB = 10 / math.log(10)  # decibels in a factor of e
# The degrees of freedom of the Student-t distribution of a reading about its prediction.
DEGREES = 4
LARGEST_POWER = 300.0  # dB, of either sign
# At this ratio of signal to floor, half of the shadowing's variance shows in a reading.
_HALF_SHOWN = 1.0

Decibels = Annotated[float, Field(ge=-LARGEST_POWER, le=LARGEST_POWER)]
Spread = Annotated[float, Field(ge=0.1, le=100)]


class Receiver(Plain):
    """A receiver's calibration. Powers are in dB."""

    gain: Decibels  # the power that the survey's transmitter would give it from 1 m
    exponent: Annotated[float, Field(ge=0, le=10)]  # of the path loss
    floor: Decibels  # what it reads when nothing transmits
    # Student-t scales: of what shadowing adds far above the floor, and of readings at the floor.
    spread: Spread
    floor_spread: Spread
    # Where it stood, if it kept still, and what to add there to the path loss from each cell.
    position: tuple[float, float] | None = None
    shadowing: tuple[Annotated[float, Field(ge=-100, le=100)], ...] | None = None

    def signal(self, log_distance: Array) -> Array:
        """The power from the survey's transmitter, without shadowing or floor."""
        return self.gain - self.exponent * log_distance


# A city at UHF: 1 W arrives with -82 dBm at 500 m.
TEXTBOOK = Receiver(gain=12, exponent=3.5, floor=-95, spread=6, floor_spread=4)


def log_distance(metres: Any, height: float) -> Array:
    """10·log₁₀ of the distance to an antenna that is `height` above the transmitter."""
    return np.asarray(5 * np.log10(metres**2 + height**2))


def linear(decibels: Any) -> Any:
    return np.exp(decibels / DB)


def above_floor(ratio: Array) -> Array:
    """The reading in dB above the floor, for a linear ratio of signal to floor."""
    return np.asarray(DB * np.log(1 + ratio))


def variance(ratio: Array, spread: Any, floor_spread: Any) -> Array:
    """A reading's squared scale. Shadowing multiplies the signal, so the floor hides it."""
    return np.asarray(floor_spread**2 + spread**2 * (ratio / (ratio + _HALF_SHOWN)))


def student_loss(residuals: Array, variances: Array) -> Array:
    """The negative log density, but for a constant."""
    widened = variances + residuals * residuals / DEGREES
    return np.asarray((DEGREES + 1) / 2 * np.log(widened) - DEGREES / 2 * np.log(variances))


def student_weights(residuals: Array, variances: Array) -> Array:
    """The weights with which least squares, repeated, minimises `student_loss`."""
    return np.asarray((DEGREES + 1) / (DEGREES * variances + residuals**2))
