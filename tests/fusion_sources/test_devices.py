"""Serial ports, for which a pseudo-terminal stands in, and logs that grow and are rotated."""

import asyncio
import logging
import os
import pty
import signal
import tty

import numpy as np
import pytest

from fusion_sources import SourceError
from sensor_agent.pacing import in_thread
from tests.fusion_sources.reading import opened, saved
from tests.live import until


async def sample(batches):
    batch = await in_thread(lambda: next(batches, None))
    return batch and np.column_stack(batch).tolist()


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def plug_in(link):
    """Make `link` a port, and return the device's end of it."""
    own, port = pty.openpty()
    tty.setraw(port)
    link.unlink(missing_ok=True)
    link.symlink_to(os.ttyname(port))
    os.close(port)
    return open(own, "wb", 0)


async def listening(caplog, link, **options):
    caplog.set_level(logging.INFO)
    opening = asyncio.ensure_future(in_thread(lambda: opened(link, baud=9600, **options)))
    await until(lambda: "listening at 9600 baud" in caplog.text or opening.done())
    return opening


async def test_port_gives_each_line_and_ends_when_it_is_unplugged(tmp_path, caplog):
    with plug_in(link := tmp_path / "port") as device:
        opening = await listening(caplog, link)
        device.write(b"a,y\r\n1,2\r\n")
        batches = (await opening).batches()
        assert await sample(batches) == [[1, 2]]
        device.write(b"3,4\r\n5,6")
        assert await sample(batches) == [[3, 4]]
    assert await sample(batches) is None


async def test_line_that_was_under_way_at_the_opening_is_left_out(tmp_path, caplog):
    with plug_in(link := tmp_path / "port") as device:
        device.write(b"39,")
        opening = await listening(caplog, link, target="2")
        device.write(b"5\n10.39,6\n")
        batches = (await opening).batches()
        assert await sample(batches) == [[10.39, 6]]
    assert await sample(batches) is None


@pytest.mark.slow
def test_followed_port_is_waited_for_and_ctrl_c_gives_the_estimate(processes, tmp_path):
    def lines(start):
        return b"".join(b"a:%d,y:%d\n" % (n, 2 * n + 1) for n in range(start, start + 20))

    options = ("--baud", 115200, "--follow", "--target", "y", "--json")
    with plug_in(link := tmp_path / "port") as device:
        fit = processes.start("fit", link, *options)
        fit.logged("listening")
        device.write(lines(0) + b"a:0,y:NA\n")
        fit.logged("skipping 1 with a missing value")
        link.unlink()
    fit.logged("waiting for it")
    with plug_in(link) as device:
        fit.logged("(?s)listening.*listening")
        device.write(lines(20))
        device.write(b"a:0,y:1e200\n")
        fit.logged("skipping 1 with a value that is infinite")
        fit.send_signal(signal.SIGINT)
        fit.wait(120)
    (estimate,) = fit.estimates()
    assert estimate["samples"] >= 20
    assert estimate["coef"] == pytest.approx([2], abs=0.01)


def test_port_that_is_not_there_is_one_line(tmp_path):
    with pytest.raises(SourceError, match="cannot be opened as a serial port"):
        opened(tmp_path / "ttyUSB9", baud=9600)


async def test_log_is_followed_as_it_grows_is_renamed_and_is_emptied(tmp_path):
    path = saved(tmp_path, "a,y\n1,2\n3,")
    batches = opened(path, follow=True).batches()
    assert await sample(batches) == [[1, 2]]
    append(path, "4\n")
    assert await sample(batches) == [[3, 4]]
    old = path.rename(tmp_path / "old.csv")
    path.touch()
    append(old, "5,6\n7,")
    assert await sample(batches) == [[5, 6]]
    append(path, "a,y\n9,10\n")
    assert await sample(batches) == [[9, 10]]
    path.write_text("11,12\n13,14\n15,16\n")
    assert await sample(batches) == [[11, 12], [13, 14], [15, 16]]


@pytest.mark.slow
def test_agent_that_follows_resumes_also_after_a_rotation(processes, tmp_path):
    def lines(start, stop):
        return "".join(f"{n},{2 * n}\n" for n in range(start, stop))

    endpoint = processes.center("--mode", "paper").endpoint
    path = saved(tmp_path, "a,y\n" + lines(0, 10))
    command = ("agent", path, "--follow", "--target", "y", "--center", endpoint)
    first = processes.start(*command)
    processes.last_estimate(endpoint, 10)
    path.rename(tmp_path / "old.csv")
    path.write_text("a,y\n" + lines(10, 15))
    processes.last_estimate(endpoint, 15)
    first.terminate()
    first.finish()
    append(path, lines(15, 18))
    second = processes.start(*command)
    second.logged("resuming after row 5")
    assert processes.last_estimate(endpoint, 18)["samples"] == 18
