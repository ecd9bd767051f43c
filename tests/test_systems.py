"""What is installed on each kind of system, what runs there, and what the image compiles for."""

import os
import platform
import re
import runpy
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from sparse_fusion.lacking import PACKAGES
from tests.data import ROOT
from tests.processes import run_python

SAMPLES = ROOT / "tests" / "fixtures" / "samples.csv", "--target", "y"
IMAGE = runpy.run_path(str(ROOT / "docker" / "sitecustomize.py"))
WITHOUT = f"""
import sys
sys.modules.update(dict.fromkeys({(*PACKAGES, "zlib_ng")}))
from sparse_fusion.__main__ import main
main()
"""
# A 32-bit system also goes without the faster checksum.
NARROW = *PACKAGES, "zlib-ng"


def installed(system, machine, python="3.12"):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    place = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    wanted = map(Requirement, project["dependencies"])
    chosen = [r for r in wanted if r.marker is None or r.marker.evaluate(place)]
    assert len({r.name for r in chosen}) == len(chosen)
    return {r.name: r.specifier for r in chosen}


@pytest.mark.parametrize(
    ("system", "lacks"),
    [
        *[(("linux", machine), NARROW) for machine in ("armv6l", "armv7l", "armv8l", "i686")],
        (("linux", "aarch64"), ()),
        (("darwin", "arm64", "3.14"), ()),
        (("darwin", "x86_64", "3.13"), ()),
        (("darwin", "x86_64", "3.14"), ("numba",)),
        (("win32", "AMD64"), ()),
        (("win32", "x86"), NARROW),
    ],
)
def test_a_system_goes_without_only_what_has_no_wheels_for_it(system, lacks):
    assert installed("linux", "x86_64").keys() - installed(*system).keys() == set(lacks)


def test_the_docs_list_what_the_clients_need_where_no_marker_tells_the_system():
    listed = re.search(r"pip install (aiohttp.*)", (ROOT / "docs" / "install.md").read_text())
    assert set(listed[1].split()) == installed("linux", "armv7l").keys()


def test_an_intel_mac_gets_the_last_numba_with_wheels_for_it():
    allowed = installed("darwin", "x86_64")["numba"]
    assert list(allowed.filter(["0.62.1", "0.63.0"])) == ["0.62.1"]


@pytest.mark.slow
def test_clients_run_without_the_packages_of_the_estimator(processes):
    def run(*arguments):
        return processes.spawn(sys.executable, "-c", WITHOUT, *arguments).finish()

    center = processes.center("--state=off", "--http=127.0.0.1:0")
    at = "--center", center.endpoint
    run("agent", *SAMPLES, *at)
    assert run("watch", *at, "--json", "--until=400").estimates()[-1]["samples"] == 400
    assert len(run("predict", *SAMPLES, *at, "--json").estimates()) == 400
    assert "400 samples" in run("status", "--http", center.logged(r"page at (\S+)")[1]).output
    assert "secret key" in run("keygen", "roof").output


@pytest.mark.slow
@pytest.mark.parametrize(
    "line", ["center", "fit a.csv", "peer --simulate", "demo", "reproduce --quick"]
)
def test_other_commands_say_in_one_line_what_they_lack(processes, line):
    process = processes.spawn(sys.executable, "-c", WITHOUT, *line.split())
    assert "needs numba, psutil, scipy" in process.refusal()
    assert len(process.log.splitlines()) == 1


@pytest.mark.slow
def test_a_matlab_file_without_scipy_is_not_called_damaged(processes, tmp_path):
    pytest.importorskip("scipy.io").savemat(tmp_path / "a.mat", {"g": [1, 2], "y": [2, 4]})
    agent = processes.spawn(sys.executable, "-c", WITHOUT, "agent", "a.mat", "--target=y")
    assert "needs SciPy" in agent.refusal()


@pytest.mark.parametrize(
    ("machine", "flags", "environment"),
    [
        ("x86_64", IMAGE["LEVEL_3"] - {"avx2"}, {}),
        ("aarch64", IMAGE["LEVEL_3"], {}),
        ("x86_64", IMAGE["LEVEL_3"], {"SPARSE_FUSION_NATIVE": "1"}),
        ("x86_64", IMAGE["LEVEL_3"], {"NUMBA_CPU_NAME": "generic"}),
    ],
)
def test_the_image_leaves_other_processors_and_a_users_choice_alone(machine, flags, environment):
    assert IMAGE["settings"](machine, flags, environment) == {}


@pytest.mark.slow
def test_the_images_kernels_are_found_on_another_processor(tmp_path):
    if platform.machine() != "x86_64" or sys.platform != "linux":
        pytest.skip("the image chooses for Linux on x86-64")
    if "avx2" not in Path("/proc/cpuinfo").read_text():
        pytest.skip("this processor has no AVX2")
    code = """
import llvmlite.binding as llvm
llvm.get_host_cpu_name = lambda: {!r}
from online_lasso.kernels import jit
assert jit.square(3.0) == 9
"""
    path = os.pathsep.join([str(ROOT / "docker"), str(ROOT)])

    def files_after(processor, **more):
        folders = {"NUMBA_CACHE_DIR": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
        run_python(code.format(processor), PYTHONPATH=path, **folders, **more)
        return set(tmp_path.glob("*.nbc"))

    built = files_after("haswell")
    assert built == files_after("znver1")
    assert built < files_after("haswell", SPARSE_FUSION_NATIVE="1")
