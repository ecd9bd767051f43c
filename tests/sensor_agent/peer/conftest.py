import importlib.util
import os
import shutil
import sys
from pathlib import Path

import pytest


@pytest.fixture
def mpi(processes):
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = shutil.which("mpiexec", path=folders)
    if not (launcher and importlib.util.find_spec("mpi4py")):
        pytest.skip("needs mpiexec and the mpi extra")

    def launch(ranks, *arguments, program=("-m", "sparse_fusion"), **options):
        command = sys.executable, *program, "peer", "--engine=mpi", "--mode=paper"
        return processes.spawn(launcher, "-n", ranks, *command, *arguments, **options)

    return launch
