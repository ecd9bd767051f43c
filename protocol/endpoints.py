"""ZeroMQ addresses."""

import ipaddress
import re
import socket
from pathlib import Path

DEFAULT_CENTER = "tcp://127.0.0.1:5555"

_TCP = re.compile(r"tcp://(\[[0-9a-fA-F:.]+(?:%\w+)?\]|[\w.*-]+):(\d{1,5}|\*)")


def split(endpoint: str) -> tuple[str, int]:
    """Return the host and the port, where 0 asks for a free one."""
    match = _TCP.fullmatch(endpoint)
    port = int(match[2].replace("*", "0")) if match else -1
    if not match or port > 65535:
        raise ValueError(f"{endpoint!r} is not an endpoint: write it as {DEFAULT_CENTER}")
    return match[1], port


def check(endpoint: str) -> str:
    if not endpoint.startswith("ipc://"):
        split(endpoint)
    return endpoint


def publishing(endpoint: str) -> str:
    """Where the center that listens at `endpoint` publishes by default."""
    if endpoint.startswith("ipc://"):
        return f"{endpoint}.estimates"
    host, port = split(endpoint)
    if port == 65535:
        raise ValueError(f"{endpoint} has no next port for estimates: give one with --publish")
    return f"tcp://{host}:{port + 1}"


def occupant(endpoint: str) -> str | None:
    """What binding would destroy: ZeroMQ deletes whatever is at an ipc path."""
    path = Path(endpoint.removeprefix("ipc://"))
    if not (endpoint.startswith("ipc://") and path.exists()):
        return None
    if not path.is_socket():
        return "a file is there"
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        return "Address already in use" if probe.connect_ex(str(path)) == 0 else None


def is_local(endpoint: str) -> bool:
    return endpoint.startswith("ipc://") or is_loopback(split(endpoint)[0])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"
