"""The events of a model that goes wrong, and the rows of a state from before there were any."""

import shutil

import numpy as np
import pytest

from fusion_center.durability.run import Run
from fusion_center.rehearsal import rehearse
from online_lasso import Settings
from protocol.errors import ProtocolError
from sensor_agent import Sensor
from tests.data import ROOT, sparse_samples
from tests.live import center
from tests.monitoring import ANY_PORT, Followed, asked


def test_watchdogs_act_is_one_event_at_its_instance_however_samples_are_batched():
    G, y, _ = sparse_samples(0, (5000, 1, 20))
    random = np.random.default_rng(1)
    G[2500:2800], y[2500:2800] = (
        65535 * random.random((300, 1, 20)),
        65535 * random.random((300, 1)),
    )
    runs = Followed(), Followed()
    for run, step in zip(runs, (130, 5000), strict=True):
        run.feed("a", G, y, step)
    (restoration,) = runs[0].run.model.lasso.restorations_
    restored = [(event.t, event.text) for event in runs[0].events if event.kind == "restored"]
    assert restored == [(restoration.t, str(restoration))]
    assert runs[0].events == runs[1].events


def test_rehearsal_logs_none_of_its_made_up_events(caplog):
    rehearse(Settings())
    assert not [each for each in caplog.records if each.name.startswith("fusion_center")]


async def test_failure_is_said_once_across_restarts_and_so_is_its_end(tmp_path, monkeypatch):
    def apply(run, blocks):
        raise MemoryError("no room")

    async def seen():
        found = await asked(service.page, "api/events")
        (model,) = (await asked(service.page, "api/status", model="bad"))["models"]
        return [event["kind"] for event in found["events"] if not event["sensor"]], model["state"]

    with monkeypatch.context() as patch:
        patch.setattr(Run, "apply", apply)
        for _ in range(2):
            async with center(state=tmp_path, http=ANY_PORT) as service:
                with pytest.raises(ProtocolError, match="has failed"):
                    async with Sensor(service.listen, model="bad") as sensor:
                        await sensor.send([1.0], 2.0)
                assert await seen() == (["failed"], "failed")
    async with center(state=tmp_path, http=ANY_PORT) as service:
        kinds, state = await seen()
        assert (kinds, state == "failed") == (["failed", "resumed"], False)


@pytest.mark.parametrize("mode", ["auto", "paper"])
async def test_state_of_version_3_gets_a_row_for_each_sensor_with_all_its_samples(tmp_path, mode):
    shutil.copytree(ROOT / "tests" / "fixtures" / "v3" / f"center-{mode}", tmp_path / "state")
    async with center(
        state=tmp_path / "state", http=ANY_PORT, model=Settings(mode=mode)
    ) as service:
        status = await asked(service.page, "api/status")
    assert (
        sum(row["samples"] for row in status["sensors"]) == status["samples"] + status["queued"] > 0
    )
