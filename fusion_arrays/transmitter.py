"""What a power map finds, for the model and its subscribers alike."""

from typing import NamedTuple


class Transmitter(NamedTuple):
    """A transmitter on a power map.

    Attributes
    ----------
    lat, lon : float
        Its position, in degrees.
    power : float
        In dB above the survey's transmitter.
    radius : float
        In metres. A circle of this radius holds the true position about nine times in ten.

    Examples
    --------
    >>> lat, lon, power, radius = Transmitter(48.11, 11.52, power=-3.0, radius=80.0)
    >>> radius
    80.0
    """

    lat: float
    lon: float
    power: float
    radius: float
