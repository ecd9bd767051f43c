"""Joins and means equal those of pandas, on streams with ties, gaps, changes only and disorder."""

import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fusion_sources.rows.time import spool
from fusion_sources.transport import stream
from tests.fusion_sources.reading import opened, piped, saved, timed_rows

START = pd.Timestamp("2025-06-03")
SECOND = pd.Timedelta("1s")
FORMS = ["files", "long by name", "long", "wide", "live long", "live wide"]

some_streams = given(
    seed=st.integers(0, 2**32),
    disorder=st.sampled_from(["none", "pasted", "shuffled", "newest first"]),
    block=st.sampled_from([5, 40, 4096]),
    max_age=st.sampled_from([None, 1, 7, 45]),
)
# A smaller seed gives no simpler stream, so failures are not shrunk.
few = settings(max_examples=6, phases=["generate"])


def stamps(random, count, steps):
    """Ascending whole seconds, with some gaps."""
    moves = np.where(random.random(count) < 0.04, 70, random.choice(steps, count))
    return START + np.cumsum(moves) * SECOND


def series(random, name, count, steps):
    """`value` is NaN where the device says that it is unavailable."""
    times = stamps(random, count, steps)
    values = np.where(random.random(count) < 0.05, np.nan, random.normal(size=count).round(6))
    frame = pd.DataFrame({"t": times, "name": name, "value": values})
    return frame.assign(turn=frame.groupby("t").cumcount())


def with_a_whole_sample(*frames):
    """A source without any sample is an error."""
    end = max(frame["t"].max() for frame in frames) + SECOND
    return [pd.concat([own, own[-1:].assign(t=end, value=1.0)]) for own in frames]


def disordered(random, table, disorder):
    """Rows of one time keep their order, since nothing else could tell it."""
    if disorder == "newest first":
        return table[::-1]
    seconds, times = pd.factorize(table["t"])
    parts = {"none": 1, "pasted": 3, "shuffled": len(times)}[disorder]
    places = random.permutation(parts)[seconds * parts // len(times)]
    return table.iloc[np.argsort(places, kind="stable")]


def read(frames, form, random, disorder, block, **options):
    """The samples that the product makes of these series, when they are written in this form."""
    disorder = "none" if "live" in form else disorder
    long = pd.concat(frames).astype({"value": object}).fillna("unavailable")
    if form.endswith("wide"):
        wide = long.pivot(index=["t", "turn"], columns="name", values="value").reset_index()
        groups = [wide.drop(columns="turn")]
    elif form.endswith("long"):
        groups = [long.sort_values(["t", "turn"], kind="stable")]
    else:
        groups = [group for _, group in long.groupby("name", sort=False)]
    tables = [disordered(random, group, disorder) for group in groups]
    if form == "files":
        tables = [own[["t"]].assign(**{own["name"].iloc[0]: own["value"]}) for own in tables]
    elif "long" in form:
        tables, options["long"] = [pd.concat(tables).drop(columns="turn")], "name,value"
    texts = [table.to_csv(index=False) for table in tables]
    options |= {"time": ["t"], "columns": "a,b"}
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(stream, "_CHUNK", 30 * block),
        patch.object(spool, "_ROWS", block),
    ):
        first, *others = (str(saved(Path(folder), t, f"{n}.csv")) for n, t in enumerate(texts))
        if "live" in form:
            return piped(texts[0], **options)[0]
        return timed_rows(opened(first, join=others, **options))


def assert_equal(got, expected):
    expected = expected.dropna(subset=["a", "b", "y"])
    assert [row[0] for row in got] == [time.isoformat() for time in expected["t"]]
    np.testing.assert_allclose([row[1:] for row in got], expected[["a", "b", "y"]], atol=1e-12)


def named(frame):
    return frame[["t"]].assign(**{frame["name"].iloc[0]: frame["value"]})


def as_of(samples, frame, max_age):
    return pd.merge_asof(samples, named(frame), on="t", tolerance=max_age and max_age * SECOND)


@pytest.mark.parametrize("form", FORMS)
@few
@some_streams
def test_latest_values_are_those_of_merge_asof(form, seed, disorder, block, max_age):
    random = np.random.default_rng(seed)
    a, b = series(random, "a", 200, [0, 1, 1, 2]), series(random, "b", 40, [0, 1, 9, 30])
    # The target is the last to be written in its second.
    y = series(random, "y", 150, [1, 2, 3]).assign(turn=99)
    a, b, y = with_a_whole_sample(a, b, y)
    got = read([a, b, y], form, random, disorder, block, max_age=max_age and f"{max_age}s")
    assert_equal(got, as_of(as_of(named(y), a, max_age), b, max_age))


@pytest.mark.parametrize("form", FORMS)
@few
@some_streams
def test_readings_of_one_second_are_paired_in_their_order(form, seed, disorder, block, max_age):
    random = np.random.default_rng(seed)
    a = series(random, "a", 200, [0, 0, 0, 1])
    y = a.assign(name="y", value=random.normal(size=len(a)).round(6))
    b = series(random, "b", 30, [1, 9]).assign(t=lambda own: own["t"] - SECOND * 1.5)
    b = pd.concat([b[:1].assign(t=START - 2 * SECOND, value=1.0), b])
    frames = [[a, y, b], [y, a, b]][random.integers(2)]
    got = read(frames, form, random, disorder, block, max_age=max_age and f"{max_age + 9}s")
    assert_equal(got, as_of(named(y).assign(a=a["value"]), b, max_age and max_age + 9))


@pytest.mark.parametrize("form", FORMS)
@few
@some_streams
def test_means_are_those_of_resample(form, seed, disorder, block, max_age):
    random = np.random.default_rng(seed)
    a, y = series(random, "a", 200, [0, 1, 1, 2]), series(random, "y", 150, [0, 1, 2, 3])
    b, every = series(random, "b", 40, [0, 1, 9, 30]), f"{random.choice([5, 20, 60])}s"
    a, b, y = with_a_whole_sample(a, b, y)
    # The last interval, which is cut short, has no value of a.
    end = y["t"].max() + 60 * SECOND
    y = pd.concat([y, y[-1:].assign(t=end, value=1.0)])
    options = {"every": every, "changes_only": "b", "max_age": max_age and f"{max_age}s"}
    seconds = pd.DataFrame({"t": pd.date_range(START, end, freq="1s", unit=b["t"].dt.unit)})
    # The state in the middle of each second is that of the whole second.
    state = as_of(seconds.assign(t=seconds["t"] + SECOND / 2), b, max_age)
    *parts, held, plain = (
        own.set_index("t").resample(every).mean() for own in (named(a), named(y), state, named(b))
    )
    # A state that ended in the second in which it began is all that is known of some intervals.
    expected = pd.concat([*parts, held.combine_first(plain)], axis=1, sort=True).reset_index()
    assert_equal(read([a, b, y], form, random, disorder, block, **options), expected)
