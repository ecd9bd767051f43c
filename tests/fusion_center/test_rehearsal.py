"""The image and a center that is short of files rely on a rehearsal for all their kernels."""

import sys

import pytest

RUN = """
from fusion_center.durability.run import Run
from fusion_center.rehearsal import *
from online_lasso.kernels.cache import KernelFiles
from tests.data import record, sparse_samples

settings = Settings({})
rehearse(settings)
del KernelFiles.load
G, y, _ = sparse_samples(0, (2000, 3, 100))
y[1500:] *= -1
y[200:400, 1] = 25
fusion = Run(Ledger("run", Shape(100)), settings)
for rows in np.split(np.dstack([G, y]), [1, 2, 50, 1000]):
    fusion.observe(fusion.apply([Block.of(("a", "b", "c"), [*map(record, rows.swapaxes(0, 1))])]))
    fusion.estimate()
"""


@pytest.mark.slow
@pytest.mark.parametrize("options", ["", "forgetting='auto'", "mode='paper'"])
def test_no_kernel_is_loaded_after_a_rehearsal(processes, options):
    processes.spawn(sys.executable, "-c", RUN.format(options)).finish()
