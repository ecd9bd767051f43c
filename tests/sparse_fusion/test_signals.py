"""A signal is heeded where Python alone would not: in imports, compiling, and a slow stop."""

import shutil
import signal
import subprocess
import sys

import psutil
import pytest

from tests.data import ROOT, sparse_samples, write_csv
from tests.peers import free_endpoints, write_network
from tests.processes import eventually

pytestmark = pytest.mark.slow

# The real compiler is entered, and held there for as long as a first start on a slow machine.
SLOW_COMPILER = """
import sys, time, traceback, numba.core.compiler
from sparse_fusion.__main__ import main

compile_core = numba.core.compiler.CompilerBase._compile_core

def hold(compiler):
    # The trial of numba's private parts comes first, among the imports, and is brief.
    if any(frame.filename.endswith("trial.py") for frame in traceback.extract_stack()):
        return compile_core(compiler)
    print("held", file=sys.stderr, flush=True)
    while True:
        try:
            time.sleep(600)
        except KeyboardInterrupt:
            pass

numba.core.compiler.CompilerBase._compile_core = hold
main()
"""


def script(processes, code, *arguments, **options):
    return processes.spawn(sys.executable, "-c", code, *arguments, **options)


@pytest.mark.parametrize(
    ("command", "number", "code"),
    [
        ("center --http=off --listen=tcp://127.0.0.1:0", signal.SIGINT, 0),
        ("peer --simulate --id=a --network=network.toml", signal.SIGTERM, 0),
        ("fit a.csv --target=y", signal.SIGINT, 130),
        ("fit a.csv --target=y", signal.SIGTERM, 143),
    ],
)
def test_signal_during_the_first_compile_ends_the_command_and_says_so(
    processes, tmp_path, command, number, code
):
    write_csv(tmp_path / "a.csv", *sparse_samples(0, (20, 3))[:2])
    write_network(tmp_path / "network.toml", [], free_endpoints("a"))
    # In a copy, the kernels that this checkout has compiled are not found.
    shutil.copytree(
        ROOT / "online_lasso", tmp_path / "online_lasso", ignore=lambda *_: ["__pycache__"]
    )
    process = script(processes, SLOW_COMPILER, *command.split())
    if command.startswith("center"):
        endpoint = process.logged(r"listening on (\S+),")[1]
        processes.start("agent", "--simulate", "--center", endpoint)
    process.logged("held")
    process.send_signal(number)
    assert "stopped while compiling" in process.finish(code).log
    assert "Traceback" not in process.log


@pytest.mark.parametrize("as_process_1", [False, True])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signal_during_imports_ends_the_command_quietly(processes, tmp_path, number, as_process_1):
    (tmp_path / "typer.py").write_text("import time; print('held', flush=True); time.sleep(600)")
    unshare = ("unshare", "--map-root-user", "--pid", "--fork", "--kill-child") * as_process_1
    if unshare and (not shutil.which("unshare") or subprocess.run([*unshare, "true"]).returncode):
        pytest.skip("needs Linux namespaces")
    process = processes.spawn(*unshare, sys.executable, "-m", "sparse_fusion", "center")
    eventually(lambda: process.output)
    (psutil.Process(process.pid).children() or [process])[0].send_signal(number)
    assert process.finish(128 + number if as_process_1 else -number).log == ""


def test_slow_stop_says_so_and_another_signal_ends_it(processes):
    code = """
import time
from sparse_fusion import signals
with signals.heeded():
    signals.stop_with(lambda: None)
    print("ready", flush=True)
    time.sleep(600)
"""
    process = script(processes, code)
    eventually(lambda: process.output)
    process.terminate()
    process.send_signal(signal.SIGINT)
    process.logged("still stopping")
    assert process.poll() is None
    process.terminate()
    assert process.wait(10) in (130, 143)
