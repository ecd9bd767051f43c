"""`center --start-from`"""

from functools import partial

import pytest

from online_lasso import Settings
from protocol.errors import ProtocolError
from protocol.limits import Limits
from sensor_agent import Sensor
from sparse_fusion import Models
from sparse_fusion.commands.center import _seeds
from tests.live import center, estimate_with
from tests.sparse_fusion.buildings import buildings
from tests.sparse_fusion.test_live_groups import latest

TABLE = buildings(hours=300)


def fitted(rows, **options):
    models = Models("kwh", group="building", columns=["sun", "T"], **options)
    models.update(rows)
    return models


@pytest.mark.slow
def test_a_center_goes_on_from_a_fit_bit_for_bit_and_across_a_kill(processes, command):
    for name, start in ("past", 0), ("first", 300), ("second", 600):
        TABLE[start : start + 300].to_csv(f"{name}.csv", index=False)
    flags = "--target", "kwh", "--group", "building"
    command(f"fit past.csv {' '.join(flags)} --columns sun,T --output m.parquet")
    for part, t, said in ("first", 200, "started 3 fitted"), ("second", 300, "3 others were in"):
        running = processes.center("--start-from", "m.parquet")
        assert said in running.log
        processes.run("agent", f"{part}.csv", *flags, "--id", "meter", "--center", running.endpoint)
        found = latest(running, 3, t)
        running.kill()
        running.wait()
    for name, expected in fitted(TABLE).items():
        assert found[name].coef.tolist() == expected.coef_.tolist()
        assert (found[name].noise, found[name].samples) == (expected.noise_, 300)


async def test_fitted_models_are_published_and_stored_before_any_sample(tmp_path, caplog):
    models = fitted(TABLE, forgetting=0.99)
    models.table().to_parquet(tmp_path / "m.parquet")
    for seeds in partial(_seeds, tmp_path / "m.parquet"), None:
        async with center(model=Settings(), state=tmp_path / "state", start_from=seeds) as running:
            found = await estimate_with(running.listen, 300, model="b2")
            assert found.coef.tolist() == models["b2"].coef_.tolist()
            with pytest.raises(ProtocolError, match="sun"):
                async with Sensor(running.listen, "a", model="b2") as sensor:
                    await sensor.send({"rain": 1, "T": 2}, 3)
    assert caplog.text.count("3 were fitted with another forgetting or guard") == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"limits": Limits(max_models=2)}, "limit of 2 models"),
        ({"limits": Limits(max_memory=2**18)}, "max-memory"),
        ({"features": 3}, "has 2 columns"),
        ({"model": Settings(nonnegative=True)}, "was fitted with other options"),
    ],
)
async def test_a_table_that_does_not_suit_is_refused_and_leaves_no_state(tmp_path, options, cause):
    fitted(TABLE[:30]).table().to_parquet(tmp_path / "m.parquet")
    given = {"model": Settings(), "start_from": partial(_seeds, tmp_path / "m.parquet")} | options
    with pytest.raises((ValueError, ProtocolError), match=cause):
        async with center(state=tmp_path / "state", **given):
            pass
    assert not [*tmp_path.glob("state/*")]
