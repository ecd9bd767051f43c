"""Lags and means of a source that cannot be read again, across a restart."""

import logging
import os
import subprocess
import tty
from contextlib import ExitStack
from functools import partial
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from fusion_center.durability.run import Run
from fusion_sources import SourceError
from fusion_sources.rows import pasts
from sensor_agent.pacing import in_thread
from tests.fusion_sources.reading import device, labelled_rows, opened, pipe_of, rows, saved
from tests.fusion_sources.test_mqtt import Broker
from tests.live import center, until
from tests.processes import free_endpoint

TERMS = "lags(a, 0, 2), smooth(a, 4)"


def text(steps):
    return "t,a,y\n" + "".join(f"{10 * n},{n * n % 17},{n}\n" for n in steps)


@pytest.fixture
def run(tmp_path):
    """The samples of one run on a pipe, whose history is kept."""

    def samples(lines, owner="roof", read=rows, **options):
        with pipe_of(lines) as path:
            source = opened(path, **{"terms": [TERMS], "time": ["t"]} | options)
            source.keep_history(tmp_path / "state", owner)
            return read(source)

    return samples


@pytest.fixture
def fit(tmp_path):
    def samples(lines, read=rows, **options):
        return read(opened(saved(tmp_path, lines), **{"terms": [TERMS], "time": ["t"]} | options))

    return samples


@pytest.mark.parametrize("missed", [1, 2, 50])
def test_no_lag_reaches_across_missed_readings_and_a_mean_holds(run, fit, caplog, missed):
    caplog.set_level(logging.INFO)
    before, after = range(20), range(20 + missed, 80)
    whole = fit(text([*before, *after]))
    assert run(text(before)) + run(text(after)) == [r for r in whole if r[-1] not in after[:2]]
    assert "seem to have been missed" in caplog.text


@pytest.mark.parametrize("missed", [0, 1, 2, 50])
@pytest.mark.parametrize("terms", [TERMS, "lags(a, 4, 4), smooth(lags(a, 1, 1), 3)"])
def test_intervals_give_what_fit_makes_of_the_readings_that_came(run, fit, missed, terms):
    options = {"terms": [terms], "every": "20s", "changes_only": "none"}
    before, after = range(20), range(20 + 2 * missed, 140)
    whole = fit(text([*before, *after]), **options)
    assert run(text(before), **options) + run(text(after), **options) == whole


def test_last_row_that_comes_again_enters_no_lag_twice(run, fit):
    options = {"terms": ["lags(a, 0, 2)"]}
    run(text(range(6)), **options)
    assert run(text(range(5, 9)), **options) == fit(text(range(9)), **options)[-2:]


def test_interval_that_a_restart_cuts_shifts_no_lag(run):
    options = {"terms": ["lags(t, 0, 1)"], "time": ["a"], "every": "20s", "changes_only": "none"}
    lines = [f"{n // 2},{10 * n},{n}\n" for n in range(40)]
    run("t,a,y\n" + "".join(lines[:21]), **options)
    later = run("t,a,y\n" + "".join(lines[21:]), **options)
    assert [row[:2] for row in later] == [[n, n - 1] for n in range(11, 20)]


@pytest.mark.parametrize(
    ("start", "other"), [(5, {}), (20, {"owner": "cellar"}), (20, {"terms": ["smooth(a, 5)"]})]
)
def test_history_of_a_later_time_or_of_another_agent_is_not_used(run, fit, start, other):
    run(text(range(20)))
    later = text(range(start, 40))
    assert run(later, **other) == fit(later, terms=other.get("terms", [TERMS]))


def test_each_sensor_goes_on_from_its_own_history(run, fit):
    def lines(steps):
        return "t,id,a,y\n" + "".join(f"{n},s{n % 3},{n * n % 17},{n}\n" for n in steps)

    options = {"sensor": "id", "read": labelled_rows}
    parts = [row for steps in (range(31), range(31, 60)) for row in run(lines(steps), **options)]
    assert sorted(parts) == sorted(fit(lines(range(60)), **options))


@pytest.mark.parametrize(("pause", "first"), [(1, [5, 4, 5]), (2, [6, 5, 6])])
def test_without_times_the_pause_between_arrivals_decides(tmp_path, monkeypatch, pause, first):
    def start(lines, clock):
        monkeypatch.setattr(pasts, "time", SimpleNamespace(time_ns=clock.__next__))
        source, sample = stack.enter_context(device(lines, terms=["lags(a, 0, 1)"]))
        source.keep_history(tmp_path, "roof")
        return sample

    with ExitStack() as stack:
        sample = start("a,y\n1,1\n2,2\n", count())
        assert [sample(), sample(b"3,3\n"), sample(b"4,4\n")][-1] == [[4, 3, 4]]
        assert start("a,y\n5,5\n6,6\n", count(2 + pause))()[0] == first


@pytest.mark.parametrize("fault", ["damaged", "no folder"])
def test_history_that_cannot_be_used_gets_one_warning(run, fit, tmp_path, caplog, fault):
    if fault == "damaged":
        run(text(range(20)))
        next((tmp_path / "state").glob("*.sqlite3")).write_bytes(b"rubbish" * 999)
    else:
        saved(tmp_path, "", "state")
    assert run(text(range(20, 40))) == fit(text(range(20, 40)))
    assert caplog.text.count("lags and means start again after a restart") == 1


@pytest.mark.parametrize("kind", ["pipe", "port", "broker"])
async def test_killed_agent_goes_on_with_the_g_of_fit(processes, fit, monkeypatch, kind):
    received, apply = [], Run.apply

    def note(self, blocks):
        for block in blocks:
            received.extend(np.column_stack([block.samples.g, block.samples.y]).tolist())
        return apply(self, blocks)

    def on_pipe(steps):
        agent = processes.start("agent", "-", "--id=roof", *options, stdin=subprocess.PIPE)
        agent.stdin.write(text(steps).encode())
        agent.stdin.flush()
        return agent

    def on_port(steps):
        os.write(port[0], b"t,a,y\n")
        agent = processes.start("agent", os.ttyname(port[1]), "--baud=9600", *options)
        agent.logged("listening at")
        os.write(port[0], text(steps).partition("\n")[2].encode())
        return agent

    def on_broker(steps):
        terms = TERMS.replace("(a", "(`lab/in.a`")
        named = [f"--terms={terms}", "--target=lab/in.y", *options[2:]]
        agent = processes.start("agent", broker.url, *named)
        agent.logged("subscribed")
        broker.send(*(("in", {"t": 10 * n, "a": n * n % 17, "y": n}) for n in steps))
        return agent

    monkeypatch.setattr(Run, "apply", note)
    broker = Broker(processes) if kind == "broker" else None
    with ExitStack() as stack:
        tty.setraw((port := os.openpty())[1])
        for end in port:
            stack.callback(os.close, end)
        async with center() as c:
            options = [f"--terms={TERMS}", "--target=y", "--time=t", "--center", c.listen]
            start = {"pipe": on_pipe, "port": on_port, "broker": on_broker}[kind]
            for steps in range(15), range(15, 30):
                agent = await in_thread(partial(start, steps))
                await until(lambda: received and received[-1][-1] == steps[-1])  # noqa: B023
                agent.kill()
                agent.wait()
    assert received == fit(text(range(30)))
    assert "go on from the last run" in agent.log


@pytest.mark.parametrize(("source", "cause"), [("table.csv", "others need none"), ("-", "--id")])
def test_state_that_would_keep_nothing_is_refused(processes, tmp_path, source, cause):
    with saved(tmp_path, text(range(9))).open() as file:
        options = "--target=y", "--state=kept", "--center", free_endpoint()
        assert cause in processes.start("agent", source, *options, stdin=file).refusal()


def test_longer_lag_finds_its_value_after_a_few_missed_readings(run):
    options = {"terms": ["lags(y, 8, 8)"]}
    run(text(range(20)), **options)
    assert run(text(range(23, 28)), **options) == [[n - 8, n] for n in range(23, 28)]


def test_counter_as_the_target_goes_on(run):
    options = {"terms": ["a"], "target": "increase(y)"}
    assert len(run(text(range(5)), **options) + run(text(range(5, 9)), **options)) == 8


def test_lags_of_all_sensors_together_are_bounded(run, fit, monkeypatch):
    monkeypatch.setattr(pasts, "_MOST_EARLIER", 5)
    lines = "t,id,a,y\n" + "".join(f"{n},s{n % 3},{n},{n}\n" for n in range(12))
    options = {"terms": ["lags(a, 2, 2)"], "sensor": "id", "read": labelled_rows}
    with pytest.raises(SourceError, match="at most 2 of those fit in memory"):
        fit(lines, **options)
    assert {row[0] for row in run(lines, **options)} == {"s0", "s1"}
