"""Each sensor's latest samples, beside what the model predicted for them."""

import pickle

import pytest

from fusion_arrays.samples import Samples
from fusion_center.durability.ledger import Ledger
from fusion_center.durability.run import Run
from fusion_center.monitoring.recent import Recent
from fusion_center.update import Block
from online_lasso import OnlineLasso, Settings
from tests.data import sparse_samples

G, Y, _ = sparse_samples(0, (2, 450, 5))
Y[1, 400] = 1e6


def follow(recent, fusion, ids, rows):
    parts = [Samples(G[n, rows], Y[n, rows]) for n in range(len(ids))]
    update = fusion.apply([Block.of(ids, parts)])
    recent.note(update)
    recent.file(update.applied.sensor)


@pytest.mark.parametrize("step", [1, 70, 450])
def test_points_are_the_last_200_however_they_are_batched(step):
    recent, fusion = Recent(), Run(Ledger("run"), Settings())
    for start in range(0, 450, step):
        follow(recent, fusion, ("a", "b"), slice(start, start + step))
    trace, details = OnlineLasso(5).detailed_trace(G.swapaxes(0, 1), Y.T, None, ["a", "b"])
    shown = recent.of("b")
    assert (shown["last"], shown["measured"]) == (450, Y[1, 250:].tolist())
    assert shown["predicted"] == pytest.approx((Y[1] - trace.residuals[1::2])[250:])
    assert shown["spread"] == details.spread[249:-1].tolist()
    assert shown["set_aside"][150]
    assert sum(shown["set_aside"]) < 5
    assert recent.of("c") is None


def test_a_new_sensor_takes_the_room_of_one_that_has_gone():
    recent, fusion, sizes = Recent(), Run(Ledger("run"), Settings(mode="paper")), []
    for n in range(100, 200):
        follow(recent, fusion, (f"s{n}",), slice(n, n + 1))
        assert recent.of(f"s{n}")["measured"] == [Y[0, n]]
        recent.keep_only({f"s{n}"})
        sizes.append(len(pickle.dumps(recent)))
    assert sizes[-1] == sizes[10]
