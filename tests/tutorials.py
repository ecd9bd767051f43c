"""Following a tutorial as its reader would, and comparing the output with the page's.

In a ```console block, a line that begins with `$ ` is a command, and the lines up to the next one
are what it prints, on either stream. A command may go on after a backslash. One that ends with `&`
stays running, and the next begins once it has printed its lines. A ```python block is run too, and
prints the ```text block that follows it directly, or else nothing. Other blocks are not run.

A line of `...` stands for any lines, and `...` within a line for any text. A number may be off by
one in its last digit, as on another processor, unless it is a whole number below 100. One with a
decimal point may also be off by 2 %. The time at which a line was logged is not compared, and nor
is white space.
"""

import os
import re
import shlex
import sys
import sysconfig
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

import psutil

from tests.processes import eventually, free_port

ANY = "..."
# Of a center, its publisher, its page and a broker. Free ones are put in their place.
_PORTS = 5555, 5556, 8080, 1883
_NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
_CLOCK = r"^(\d{4}-\d\d-\d\dT)?\d\d:\d\d:\d\d([-+]\d{4})? "
_PROGRESS = r"\d+ samples(, \d+% read)?"
_BLOCK = r"^```(\w*)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?"


class Step(NamedTuple):
    command: str
    output: list[str]


def steps(page):
    for kind, body, printed in re.findall(_BLOCK, page, re.DOTALL | re.MULTILINE):
        if kind == "python":
            yield Step(shlex.join([sys.executable, "-c", body]), _lines(printed))
        elif kind == "console":
            before, *parts = re.split(r"^\$ ", body, flags=re.MULTILINE)
            assert not before, f"a console block must begin with a command, not {before!r}"
            for part in parts:
                command, output = re.split(r"(?<!\\)\n", part, maxsplit=1)
                yield Step(command, _lines(output))


def agrees(shown, printed):
    """Whether the lines that a page shows are those that were printed."""
    if not shown:
        return not printed
    if shown[0] == ANY:
        return any(agrees(shown[1:], printed[skip:]) for skip in range(len(printed) + 1))
    return bool(printed) and _line_agrees(shown[0], printed[0]) and agrees(shown[1:], printed[1:])


def follow(page, processes):
    """Run a page's commands in the folder of `processes`."""
    first = free_port(len(_PORTS))
    for offset, port in enumerate(_PORTS):
        page = re.sub(rf"(:|-p |port[ =]|listener ){port}\b", rf"\g<1>{first + offset}", page)
    environment = {
        "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"], "/usr/sbin"]),
        "PYTHONUNBUFFERED": "1",
        "SPARSE_FUSION_LISTEN": f"tcp://127.0.0.1:{first}",
        "SPARSE_FUSION_HTTP": f"127.0.0.1:{first + 2}",
    }
    center, shells = {"SPARSE_FUSION_CENTER": environment["SPARSE_FUSION_LISTEN"]}, []
    try:
        for command, shown in steps(page):
            script = f"exec 2>&1\n{command.removesuffix('&')}"
            # predict takes a model or a center, and not both.
            env = environment if "--model" in command else environment | center
            shells.append(processes.spawn("bash", "-eo", "pipefail", "-c", script, env=env))
            _check(shells[-1], command, shown)
    finally:
        for shell in shells:
            _end_children(shell)
    assert shells, "the page has no command"


def _check(shell, command, shown):
    lasting = command.endswith("&")
    shown = [*shown, ANY] if lasting else shown

    def over():
        return shell.poll() is not None or (lasting and agrees(shown, _lines(shell.output)))

    with suppress(AssertionError):
        eventually(over)
    report = f"$ {command}\n{shell.output}\nbut the page shows:\n" + "\n".join(shown)
    assert shell.poll() == 0 or (lasting and shell.poll() is None), report
    assert agrees(shown, _lines(shell.output)), report


def _end_children(shell):
    if shell.poll() is None:
        for child in psutil.Process(shell.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                child.kill()


def _lines(text):
    lines = (" ".join(re.sub(_CLOCK, "", line).split()) for line in text.splitlines())
    # A progress line comes only if the machine is slow.
    return [line for line in lines if line and not re.fullmatch(_PROGRESS, line)]


def _line_agrees(shown, printed):
    parts = re.split(_NUMBER, shown)
    words = (".*?".join(map(re.escape, part.split(ANY))) for part in parts[::2])
    match = re.fullmatch(_NUMBER.join(words), printed)
    return bool(match) and all(map(_near, map(Decimal, parts[1::2]), map(Decimal, match.groups())))


def _near(shown, printed):
    exponent = shown.as_tuple().exponent
    counted = exponent == 0 and abs(shown) < 100
    slack = max(Decimal(10) ** exponent, abs(shown) / 50 if exponent else 0)
    return abs(shown - printed) <= (0 if counted else slack)
