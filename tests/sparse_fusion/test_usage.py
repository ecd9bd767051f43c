import re
import shlex

import pytest
from typer.main import get_command

from sparse_fusion.cli import app
from sparse_fusion.usage import EXAMPLES

COMMANDS = get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_and_every_option_and_no_python_type(command, name):
    page = command(f"{name} --help")
    assert f"Examples:\n  sparse-fusion {name}" in page
    assert not re.search(r"<\w.*>|[{}]|\[\[|\.\.\.\]?\.\.\.|None|Default", page)
    options = [flag for each in COMMANDS[name].params for flag in each.opts if flag[0] == "-"]
    assert set(re.findall(r"^  (--[\w-]+)", page, re.MULTILINE)) == {*options, "--help"}


@pytest.mark.parametrize("example", [line for lines in EXAMPLES.values() for line in lines])
def test_an_example_is_a_valid_command_line(example):
    name, *words = shlex.split(example.removesuffix("--help"))
    assert COMMANDS[name].make_context(name, words).args == []


def test_no_arguments_list_the_commands(processes):
    page = processes.run().output
    assert re.findall(r"^  (\w+)  ", page, re.MULTILINE) == list(COMMANDS)
