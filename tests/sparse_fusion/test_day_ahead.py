"""The manual's day-ahead model, on real buildings."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from tests.data import ROOT, shared


@pytest.mark.slow
def test_manuals_model_has_the_errors_that_it_states(processes):
    manual = (ROOT / "docs" / "terms.md").read_text().partition("## A day-ahead model")[2]
    lines = re.search(r"```sh\n(.*?)```", manual, re.DOTALL)[1].replace("\\\n", "").splitlines()
    fit, predict = (shlex.split(line)[1:] for line in lines)
    meters = pd.read_csv(shared("buildings") / "meters.csv.gz")
    for name, hours in ("week", 168), ("day", 24):
        meters[name] = meters.groupby("building").kwh.shift(hours)
    june, first = meters[meters.time >= "2018-06"], meters.time.str.startswith("2018-06-01")
    meters[meters.time < "2018-06"].to_csv(processes.folder / "past.csv", index=False)
    processes.run(*fit)

    def predicted(rows):
        rows.to_csv(processes.folder / "tomorrow.csv", index=False)
        table = pd.read_csv(io.StringIO(processes.run(*predict).output))
        return table.sort_values("line").prediction.values

    june = june.assign(model=predicted(june))
    # It has used nothing of the day that it predicts.
    np.testing.assert_allclose(
        predicted(meters[first].drop(columns="kwh")), june.model[: first.sum()]
    )
    squares = june[["model", "week", "day"]].sub(june.kwh, axis=0) ** 2
    shares = (squares.groupby(june.building).mean() ** 0.5).div(
        june.groupby("building").kwh.mean(), axis=0
    )
    stated = [int(figure) for figure in re.findall(r"\| (\d+) % \|", manual)[:3]]
    np.testing.assert_allclose(100 * shares.median(), stated, atol=1)
