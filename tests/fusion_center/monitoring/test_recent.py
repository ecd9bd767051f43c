"""Each sensor's latest samples, beside what the model predicted for them."""

import pytest

from online_lasso import OnlineLasso
from tests.data import sparse_samples
from tests.monitoring import Followed

G, Y, _ = sparse_samples(0, (450, 3, 5))
Y[400, 1] = 1e6


@pytest.mark.parametrize("step", [1, 70, 450])
def test_points_are_the_last_200_however_they_are_batched(step):
    run = Followed()
    run.feed("abc", G, Y, step)
    trace, details = OnlineLasso(5).detailed_trace(G, Y, None, list("abc"))
    shown = run.monitor.samples_of("b")
    assert (shown["last"], shown["measured"]) == (450, Y[250:, 1].tolist())
    assert shown["time"] == list(range(250, 450))
    assert shown["predicted"] == pytest.approx((Y[:, 1] - trace.residuals[1::3])[250:])
    shared = (G[1:, 1] * trace.coef[:-1]).sum(axis=1) + trace.intercept[:-1]
    assert shown["shared"] == pytest.approx(shared[249:])
    assert shown["spread"] == details.spread[249:-1].tolist()
    assert shown["set_aside"][150]
    assert sum(shown["set_aside"]) < 5
    assert run.monitor.samples_of("d") is None


def test_start_of_a_fault_is_kept_however_long_it_lasts():
    run, y = Followed(), Y.copy()
    y[150:, 2] = 25
    run.feed("abc", G, y, 450)
    onset, (flagged,) = run.monitor.samples_of("c")["onset"], [e for e in run.events if e.sensor]
    assert (onset["last"], onset["measured"]) == (flagged.t, y[: flagged.t, 2].tolist())


def test_a_new_sensor_takes_the_room_of_one_that_has_gone_and_none_of_its_samples():
    run = Followed(mode="paper")
    for n in range(100):
        run.feed([f"s{n}"], G[n : n + 1, :1], Y[n : n + 1, :1])
        assert run.monitor.samples_of(f"s{n}")["measured"] == [Y[n, 0]]
        assert run.monitor.findings.slots == {f"s{n}": 0}
        run.monitor.findings.forget(f"s{n}")
