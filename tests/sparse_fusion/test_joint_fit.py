"""`fit --joint`"""

import io
import json
import logging

import numpy as np
import pandas as pd
import pytest

from online_lasso import JointLasso

TARGETS = [f"y{index}" for index in range(6)]
LINE = "fit rows.csv --joint " + " ".join(f"--target {name}" for name in TARGETS)


def receivers(seed=0):
    """Fewer rows than columns, of which three matter to every target."""
    random = np.random.default_rng(seed)
    G = pd.DataFrame(random.standard_normal((25, 40)).round(3)).add_prefix("g")
    Y = G[["g3", "g17", "g30"]].to_numpy() @ random.normal(0, 2, (3, 6)) + 5
    return G.join(pd.DataFrame(Y + random.normal(0, 0.01, Y.shape), columns=TARGETS).round(3))


def test_each_group_gets_the_joint_model_of_the_rows_that_have_every_target(command, caplog):
    caplog.set_level(logging.INFO)
    table = pd.concat([receivers(seed).assign(site=f"s{seed}") for seed in (0, 1)]).sort_index()
    table.iloc[[4, 9], [40, 43]] = np.nan
    table.to_csv("rows.csv", index=False)
    lines = command(f"{LINE} --group site --json").splitlines()
    found = {own["model"]: own["coef"] for own in map(json.loads, lines)}
    for site, rows in table.dropna().groupby("site"):
        expected = JointLasso(40, 6)
        expected.update_many(rows.filter(regex="^g"), rows[TARGETS])
        assert [found[f"{site}/{name}"] for name in TARGETS] == expected.coef_.tolist()
    assert "2 rows are skipped" in caplog.text


def test_the_support_is_shown_and_the_saved_models_predict(command):
    table = receivers()
    table.to_csv("rows.csv", index=False)
    head, names, *rows = command(f"{LINE} --output m.json --output m.csv").splitlines()
    assert head == "3 of 40 columns are in the support:"
    assert names.split()[2:5] == ["g3", "g17", "g30"]
    assert [row.split()[0] for row in rows] == TARGETS
    found = pd.read_csv(io.StringIO(command("predict rows.csv --model m.json")))
    np.testing.assert_allclose(found.prediction, table[TARGETS].T.to_numpy().ravel(), atol=0.05)
    assert found["std"].between(0.003, 0.03).all()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("center --joint", "--joint is for fit only"),
        ("fit rows.csv --joint --target y0", "several targets"),
        (f"{LINE} --forgetting auto", "--forgetting auto does not go with --joint"),
        (f"{LINE} --output m.parquet", "does not go with --joint"),
        (f"{LINE} --columns g1,y0", "same columns for every target"),
    ],
)
def test_what_a_joint_fit_lacks_is_refused(command, line, cause):
    receivers().to_csv("rows.csv", index=False)
    with pytest.raises(ValueError, match=cause):
        command(line)
