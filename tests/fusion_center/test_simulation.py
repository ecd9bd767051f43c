"""An acknowledged sample counts exactly once, and one t has one estimate, in any schedule."""

import logging

import pytest

from fusion_center.pipeline import Pipeline
from tests.fusion_center.world import BrokenPromise, World


@pytest.fixture(autouse=True)
def _quiet():
    logging.disable()
    yield
    logging.disable(logging.NOTSET)


class AcknowledgesFirst(Pipeline):
    async def carry_out(self, group, **options):
        self._shell.reply(group.replies)
        await super().carry_out(group, **options)


class PublishesFirst(Pipeline):
    async def carry_out(self, group, **options):
        if group.blocks:
            self._shell.publish(*self._update(group), None)
            group.blocks = []
        await super().carry_out(group, **options)


@pytest.mark.parametrize("first", range(0, 1000, 250))
def test_promise_holds_in_every_schedule(first):
    crashes = 0
    for seed in range(first, first + 250):
        world = World(seed)
        world.run()
        crashes += world.crashes
    assert crashes > 250


@pytest.mark.parametrize(
    ("mistake", "symptom"),
    [(AcknowledgesFirst, "lost|not every sample counted"), (PublishesFirst, "two estimates")],
)
def test_simulation_catches_speaking_before_the_commit(mistake, symptom):
    with pytest.raises(BrokenPromise, match=symptom):  # noqa: PT012
        for seed in range(100):
            World(seed, mistake).run()
