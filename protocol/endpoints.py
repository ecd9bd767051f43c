"""ZeroMQ addresses, and how a client reaches one."""

import ipaddress
import re
import socket
from contextlib import ExitStack, suppress
from pathlib import Path

DEFAULT_CENTER = "tcp://127.0.0.1:5555"

_TCP = re.compile(r"tcp://(\[[0-9a-fA-F:.]+(?:%\w+)?\]|[\w.*-]+):(\d{1,5}|\*)")
_EPHEMERAL_PORTS = Path("/proc/sys/net/ipv4/ip_local_port_range")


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


def several(centers: str) -> list[str]:
    """The endpoints of a list with commas. An ipc path may have a comma of its own."""
    return [check(endpoint) for endpoint in re.split(r"\s*,\s*(?=\w+://)", centers)]


def publishing(centers: str) -> str:
    """Where the centers that listen at these endpoints publish by default."""
    return ",".join(map(_publishing, several(centers)))


def _publishing(endpoint: str) -> str:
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


def is_named(endpoint: str) -> bool:
    """Whether its host is a name, which may stand for IPv4 addresses, IPv6 ones, or both."""
    return endpoint.startswith("tcp://") and not re.fullmatch(r"[\d.]+|\[.*", split(endpoint)[0])


def hold_source_port(endpoint: str) -> socket.socket | None:
    """Reserve a port to connect from, if Linux might otherwise choose the endpoint's own.

    While nothing listens there, that would connect the client to itself. It would take its own
    messages for answers, and keep the server from binding.
    """
    with suppress(OSError, ValueError), ExitStack() as passed_over:
        first, last = map(int, _EPHEMERAL_PORTS.read_text().split())
        port = split(endpoint)[1]
        # A center has two ports, side by side.
        while first - 1 <= port <= last + 1:
            holder = passed_over.enter_context(socket.socket())
            holder.bind(("0.0.0.0", 0))
            if abs(holder.getsockname()[1] - port) > 1:
                # It never listens, so this lets ZeroMQ bind beside it.
                holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                return holder.dup()
    return None


def from_port(endpoint: str, port: int, *, ipv6: bool) -> str:
    """The endpoint, as ZeroMQ is told to connect to it from this port."""
    return f"tcp://{'[::]' if ipv6 else '0.0.0.0'}:{port};{endpoint.removeprefix('tcp://')}"
