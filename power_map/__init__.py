"""A map of radio transmitters from the power that receivers read.

A `Site` holds the grid and the receivers' calibration, and `learn_site` makes one from a survey.
A `PowerMap` takes readings on a site, and finds the transmitters.
"""

from fusion_arrays.transmitter import Transmitter
from power_map.model import PowerMap
from power_map.site import Site
from power_map.survey import learn_site

__all__ = ["PowerMap", "Site", "Transmitter", "learn_site"]
