"""Every public name explains its parameters, and has an example that runs."""

import doctest
import inspect
import re
from importlib import import_module

import pytest

from protocol.keys import create_key_files

MODULES = (
    "fusion_center",
    "fusion_sources",
    "online_lasso",
    "online_lasso.sklearn",
    "power_map",
    "sensor_agent",
    "sensor_agent.blocking",
)
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in map(import_module, MODULES)
    for name in module.__all__
}
# pytest runs the other examples by itself: see `testpaths`.
WITH_CLIENTS = [name for name in PUBLIC if not name.startswith(("online_lasso", "power_map"))]


def own_members(thing):
    """The public methods and properties that a class defines, by name."""
    members = vars(thing).items() if inspect.isclass(thing) else ()
    return {
        name: getattr(thing, name)
        for name, member in members
        if name[0] != "_" and isinstance(member, type(own_members) | classmethod | property)
        if not name.startswith("set_") or isinstance(member, property)  # scikit-learn adds some
    }


def unexplained(thing):
    """The parameters that no entry under a heading names."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return set()
    entries = re.findall(r"^(\*?\w[\w, ]*?)(?: : .*)?$", inspect.getdoc(thing), re.MULTILINE)
    named = {name.lstrip("*") for entry in entries for name in entry.split(", ")}
    single = {p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    return single - named - {"self"}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_explains_its_parameters_and_has_an_example(name):
    thing = PUBLIC[name]
    assert "Examples\n--------\n" in inspect.cleandoc(thing.__doc__)
    for part, member in {name: thing, **own_members(thing)}.items():
        assert member.__doc__, part
        assert not unexplained(member), part


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_CLIENTS)
def test_the_examples_run(processes, tmp_path, monkeypatch, name):
    thing = PUBLIC[name]
    monkeypatch.chdir(tmp_path)
    for owner in "center", "roof":
        create_key_files(tmp_path / "keys", owner)
    names = dict(vars(inspect.getmodule(thing)))
    if "`address`" in thing.__doc__:
        names["address"] = processes.center("--state=off").endpoint
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(thing, name, globs=names):
        runner.run(example)
    assert runner.tries
    assert not runner.failures
