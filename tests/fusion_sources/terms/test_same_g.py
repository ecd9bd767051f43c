"""A file, a restarted agent, `predict` and `Terms` make the same g, however rows are batched."""

import asyncio
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from fusion_center.durability.run import Run
from fusion_sources import SourceError, Terms
from fusion_sources.terms import evaluation
from protocol.estimate import Estimate
from sensor_agent.feed import feed, recipe_of_run
from sensor_agent.pacing import in_thread
from sparse_fusion.options.files import FileOptions
from sparse_fusion.results.applying import Applier, Family
from sparse_fusion.results.result import Saved
from tests.fusion_sources.reading import opened, pipe_of, rows
from tests.live import center, estimate_with

ROWS = 40
KINDS = [
    "a*b, log(a), a > 0",
    "poly(a, b, degree=2)",
    "lags(a*b, 0, 3)",
    "lags(y, 1, 2)",
    "smooth(a, 5)",
    "smooth(lags(a, 1, 1), 3), lags(smooth(u, 4), 0, 2)",
    "levels(mode)*b",
    "cycle(1d, 2)",
    "hinges(a, -1, 0.5)",
    "memory_poly(u, depth=3, order=3)",
]


def table(seed):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.normal(size=(ROWS, 3)), columns=["a", "b", "y"])
    frame.loc[random.integers(5, ROWS, 2), "a"] = np.nan
    return frame.assign(
        u=random.normal(size=(ROWS, 2)) @ [1, 1j],
        mode=["boost", "eco", *random.choice(["boost", "eco"], ROWS - 2)],
        time=pd.Timestamp(2025, 3, 1) + pd.to_timedelta(random.integers(1, 99, ROWS).cumsum(), "m"),
    )


def options_for(term):
    """Read by time, an empty cell would hold the value before it."""
    return {"terms": [term], "time": ["time"] if "cycle" in term else None}


def by_terms(term, frame, cuts):
    terms = Terms(term, target="y")
    g = pd.concat(terms.transform(frame[start:end]) for start, end in pairwise([0, *cuts, ROWS]))
    return g.assign(target=frame.y).dropna()


def by_predict(path, source):
    """The prediction of an estimate whose one large coefficient is 1 is that column of g."""
    for coef in np.eye(source.features, dtype=complex if source.complex else float) + 1e-300:
        estimate = Estimate(1, 1, coef, 0, source.names, 1, 1, 0, recipe=source.recipe.as_data())
        models = {"": Saved(estimate)}
        applier = Applier(str(path), Family(models, FileOptions(), ""), changing=False)
        parts = applier.tables(models)
        yield np.concatenate([part["prediction"] for part in parts if part])


async def by_agents(path, term, frame, usable, cuts):
    """The log grows, and each time a new agent follows it. Only the first is told the term."""
    received, apply = [], Run.apply

    def note(self, blocks):
        for block in blocks:
            received.extend(np.column_stack([block.samples.g, block.samples.y]).tolist())
        return apply(self, blocks)

    options = options_for(term)
    with mock.patch.object(Run, "apply", note):
        async with center() as c:
            for end in [*cuts, ROWS]:
                frame[:end].to_csv(path, index=False)
                files = FileOptions(target="y", follow=True, **options)
                recipe = await recipe_of_run(c.listen, "log", None)
                source = await in_thread(lambda: files.open(str(path), recipe=recipe))  # noqa: B023
                with closing(source):
                    agent = asyncio.create_task(feed(source, c.listen, "log"))
                    await estimate_with(c.listen, (usable < end).sum())
                    agent.cancel()
                    await asyncio.gather(agent, return_exceptions=True)
                options = {}
    return received


def by_pipes(folder, recipe, frame, cuts):
    """Each part comes on time through a pipe of its own, to a reader that starts anew."""
    for start, end in pairwise([0, *cuts, ROWS]):
        with pipe_of(frame[start:end].to_csv(index=False)) as path:
            source = FileOptions(target="y", time=["time"]).open(path, recipe=recipe)
            source.keep_history(Path(folder), "pipe")
            # A short part may have no usable row.
            with suppress(SourceError):
                yield from rows(source)


@pytest.mark.parametrize("term", KINDS)
@settings(max_examples=4, phases=[Phase.generate])
@given(
    seed=st.integers(0, 999),
    cuts=st.sets(st.integers(15, ROWS - 1), min_size=1, max_size=2).map(sorted),
    batch=st.sampled_from([1, 50, 2**18]),
)
def test_every_way_makes_the_same_g(term, seed, cuts, batch):
    frame = table(seed)
    whole = by_terms(term, frame, [])
    expected = whole.to_numpy().tolist()
    assert len(expected) > 8
    with TemporaryDirectory() as folder, mock.patch.object(evaluation, "_BATCH_VALUES", batch):
        assert by_terms(term, frame, cuts).to_numpy().tolist() == expected
        frame.to_csv(path := Path(folder, "log.csv"), index=False)
        source = opened(path, **options_for(term))
        assert rows(source) == expected
        predicted = np.column_stack([*by_predict(path, source)])
        np.testing.assert_allclose(predicted, whole.iloc[:, :-1], rtol=0, atol=1e-290)
        assert asyncio.run(by_agents(path, term, frame, whole.index, cuts)) == expected
        steady = frame.assign(
            a=frame.a.ffill(), time=pd.date_range("2025-03-01", periods=ROWS, freq="37min")
        )
        expected = by_terms(term, steady, []).to_numpy().tolist()
        assert [*by_pipes(folder, source.recipe, steady, cuts)] == expected
