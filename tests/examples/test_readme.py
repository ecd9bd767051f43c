"""The README's first example, run by a shell as it is written."""

import io
import os
import re
import sysconfig

import numpy as np
import pandas as pd
import pytest

from sparse_fusion.commands.example import example
from tests.data import ROOT


@pytest.mark.slow
def test_the_first_example_ends_with_a_good_prediction(processes, tmp_path):
    script = re.search(r"```\w*\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    output = processes.spawn("sh", "-ec", script, env={"PATH": path}).finish().output
    report, header, rows = output.partition("prediction,std")
    table, forecast = (
        pd.read_csv(io.StringIO(header + rows)),
        pd.read_csv(tmp_path / "forecast.csv"),
    )
    assert report.startswith("3 of 8 coefficients")
    truth = 50 + 1.5 * forecast.sun - 4 * forecast.temperature + 6 * forecast.wind
    np.testing.assert_allclose(table.prediction, truth, atol=3)
    np.testing.assert_allclose(table["std"], 10, rtol=0.1)


def test_the_example_may_be_made_again_but_overwrites_nothing_else(tmp_path):
    example(folder=tmp_path)
    example(folder=tmp_path)
    (tmp_path / "roof.csv").write_text("mine")
    with pytest.raises(ValueError, match="holds other data"):
        example(folder=tmp_path)
    assert (tmp_path / "roof.csv").read_text() == "mine"
