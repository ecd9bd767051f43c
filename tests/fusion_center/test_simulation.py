"""An acknowledged sample counts exactly once, and one t has one estimate, in any schedule."""

import logging
import os

import pytest

from fusion_center.durability import journal, replay
from fusion_center.pipeline import Pipeline
from tests.fusion_center.world import BrokenPromise, FaultyWorld, World

SCHEDULES = int(os.environ.get("SCHEDULES", "1400"))
# A guarded schedule takes three times as long.
GUARDED = SCHEDULES // 4
PLAIN = SCHEDULES - GUARDED


@pytest.fixture(autouse=True)
def _quiet(monkeypatch):
    # A history has a thread, and a crash would leave it running.
    monkeypatch.setattr(journal, "History", lambda *_, **__: None)
    # The named models then catch up with the log while the center works.
    monkeypatch.setattr(replay, "_AT_THE_START", 1)
    logging.disable()
    yield
    logging.disable(logging.NOTSET)


def finished(kind, seed):
    world = kind(seed)
    try:
        world.run()
    except Exception as error:
        error.add_note(f"in {kind.__name__}({seed})")
        raise
    return world


class AcknowledgesFirst(Pipeline):
    async def carry_out(self, group, now, **options):
        self._shell.reply(group.replies)
        await super().carry_out(group, now, **options)


class PublishesFirst(Pipeline):
    async def carry_out(self, group, now, **options):
        for run, blocks, _ in group.work:
            self._shell.publish(run.observe(run.apply(blocks)), None, None)
        group.work = []
        await super().carry_out(group, now, **options)


@pytest.mark.timeout(180 + SCHEDULES // 2)
def test_promise_holds_in_every_schedule():
    crashes = 0
    for seed in range(PLAIN):
        crashes += finished(World, seed).crashes
    print(f"{PLAIN} schedules in paper mode, with {crashes} crashes")
    assert crashes > PLAIN


@pytest.mark.slow
@pytest.mark.timeout(180 + SCHEDULES // 2)
def test_promise_holds_with_faulty_sensors_and_changing_settings():
    crashes = changes = set_aside = 0
    for seed in range(GUARDED):
        world = finished(FaultyWorld, seed)
        crashes, changes = crashes + world.crashes, changes + len(world.changes)
        set_aside += world.core.runs[""].model.lasso.set_aside_
    print(
        f"{GUARDED} guarded schedules: {crashes} crashes, {changes} changes, {set_aside} set aside"
    )
    assert min(crashes, set_aside, 10 * changes) > GUARDED


@pytest.mark.parametrize(
    ("mistake", "symptom"),
    [(AcknowledgesFirst, "lost|not every sample counted"), (PublishesFirst, "two estimates")],
)
def test_simulation_catches_speaking_before_the_commit(mistake, symptom):
    with pytest.raises(BrokenPromise, match=symptom):  # noqa: PT012
        for seed in range(100):
            World(seed, mistake).run()
