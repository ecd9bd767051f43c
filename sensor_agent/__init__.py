"""Sending samples to a fusion center, and subscribing to its estimates."""

# ruff: noqa: E402
from sparse_fusion.shadowing import check_not_shadowed as _check_not_shadowed

_check_not_shadowed()

from protocol import Credentials, ProtocolError
from protocol.estimate import Estimate
from sensor_agent.sensor import Sensor
from sensor_agent.subscriber import subscribe

__all__ = ["Credentials", "Estimate", "ProtocolError", "Sensor", "subscribe"]
