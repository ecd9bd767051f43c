import asyncio
import re
import urllib.request

import psutil
import pytest

from sparse_fusion.children import Children
from tests.processes import eventually


def start_demo(processes, tmp_path, *options):
    (tmp_path / "scratch").mkdir()
    demo = processes.start("demo", *options, env={"TMPDIR": str(tmp_path / "scratch")})
    eventually(lambda: "t = " in demo.output or demo.poll() is not None)
    assert demo.poll() is None, demo.log
    return demo, psutil.Process(demo.pid).children()


def assert_nothing_is_left(children, tmp_path):
    assert children
    assert not any(child.is_running() for child in children)
    assert {path.name for path in tmp_path.rglob("*")} == {"scratch", "0.out", "0.err"}


@pytest.mark.slow
def test_demo_converges_and_ends_by_itself(processes, tmp_path):
    demo, children = start_demo(processes, tmp_path)
    assert float(demo.finish().output.split()[-1].rstrip(".")) < 0.01
    assert int(re.search(r"t = (\d+)", demo.output)[1]) < 40
    assert len(children) == 4
    assert_nothing_is_left(children, tmp_path)


@pytest.mark.parametrize("options", ["--peers", "--scenario=tracking", "--scenario=spectrum"])
@pytest.mark.slow
def test_demo_that_keeps_running_nears_the_truth_and_stops_cleanly(processes, tmp_path, options):
    demo, children = start_demo(processes, tmp_path, "--keep-running", options)
    eventually(lambda: min(map(float, re.findall(r"off by (\S+)\n", demo.output))) < 0.3)
    if options != "--peers":
        with urllib.request.urlopen(re.search(r"page: (\S+)", demo.output)[1]) as page:
            assert b"<html" in page.read()
    demo.terminate()
    demo.finish()
    assert_nothing_is_left(children, tmp_path)


@pytest.mark.slow
def test_demo_reports_a_process_that_dies(processes, tmp_path):
    demo, children = start_demo(processes, tmp_path, "--keep-running")
    children[-1].kill()
    assert "ended" in demo.refusal()
    assert_nothing_is_left(children, tmp_path)


async def test_children_start_on_a_loop_without_subprocesses(monkeypatch):
    """As the selector loop of Windows is."""
    name = "_make_subprocess_transport"
    monkeypatch.setattr(asyncio.SelectorEventLoop, name, getattr(asyncio.BaseEventLoop, name))
    async with Children() as children:
        child = await children.start("keygen", "--no-such-option")
        with pytest.raises(ChildProcessError, match="the keygen ended: No such option"):
            await child.logged("never")


@pytest.mark.slow
def test_faulty_demo_shows_a_sensor_break_be_left_out_and_return(processes):
    output = processes.run("demo", "--scenario=faulty").output
    # The demo and the center's log each tell it, and neither waits for the other.
    assert re.search(r"(?s)sensor-3 breaks.*sensor-3 works again", output), output
    assert re.search(r"(?s)'sensor-3' is flagged and left out.*'sensor-3' is taken back", output)
    assert not re.search("'sensor-[12]' .*left out", output)
    errors = [
        float(error) for t, error in re.findall(r"t = (\d+) .*off by (\S+)", output) if int(t) > 120
    ]
    assert 0 < max(errors) < 0.01
