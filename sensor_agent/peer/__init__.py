"""A sensor that estimates together with its neighbours, with no center. See docs/peers.md.

Unlike the rest of `sensor_agent` this loads numba, so nothing outside imports it unasked.
"""
