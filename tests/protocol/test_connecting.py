"""Clients on networks of their own, where the test chooses the host names and the ports."""

import shutil
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

PRELUDE = """
import asyncio, fcntl, socket, struct
from pathlib import Path
from sensor_agent import Sensor
from tests.live import center, estimate_with, until

with socket.socket() as any_socket:  # ip link set lo up
    fcntl.ioctl(any_socket, 0x8914, struct.pack("16sh22x", b"lo", 1))

async def send(endpoint):
    async with Sensor(endpoint) as sensor:
        await sensor.send([1.0], 2.0)

async def meet(listen, endpoint, before=None):
    clients = asyncio.gather(send(endpoint), estimate_with(endpoint, 1))
    if before:
        await until(lambda: before() or clients.done())
    async with center(listen=listen):
        assert (await clients)[1].samples == 1

def run(work):
    asyncio.run(asyncio.wait_for(work, 30))
"""


@pytest.fixture
def isolated(processes, tmp_path):
    unshare = "unshare", "--map-root-user", "--net", "--mount"
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"]).returncode:
        pytest.skip("needs Linux namespaces")
    (tmp_path / "hosts").write_text("fd00::7 six\n127.0.0.1 both\n::1 both\n")
    hosts = "sh", "-c", 'mount --bind hosts /etc/hosts && exec "$@"', "sh"
    return lambda code: processes.spawn(*unshare, *hosts, sys.executable, "-c", PRELUDE + code)


@pytest.mark.parametrize("host", ["127.0.0.1", "[::1]"])
def test_client_that_waits_on_an_ephemeral_port_never_connects_to_itself(isolated, host):
    isolated(f"""
Path("/proc/sys/net/ipv4/ip_local_port_range").write_text("50000 50007")

def attempts():
    lines = Path("/proc/net/snmp").read_text().splitlines()
    names, counts = (line.split() for line in lines if line.startswith("Tcp:"))
    return int(counts[names.index("ActiveOpens")])

run(meet("tcp://{host}:50002", "tcp://{host}:50002", lambda: attempts() > 30))
""").finish()


def test_name_with_only_an_ipv6_address_is_reached(isolated):
    isolated("""
with socket.socket(socket.AF_INET6) as any_socket:  # ip address add fd00::7 dev lo
    address = socket.inet_pton(socket.AF_INET6, "fd00::7")
    fcntl.ioctl(any_socket, 0x8916, address + struct.pack("Ii", 128, 1))

from functools import partial
center = partial(center, insecure=True)
run(meet("tcp://[::]:5555", "tcp://six:5555"))
""").finish()


def test_name_with_both_kinds_of_address_reaches_a_center_on_either(isolated):
    isolated("""
run(meet("tcp://127.0.0.1:5555", "tcp://both:5555"))
run(meet("tcp://[::1]:50000", "tcp://both:50000"))
""").finish()
