import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from online_lasso import OnlineLasso
from tests.oracle import Oracle, objective
from tests.variants import VARIANTS, samples_for


@st.composite
def streams(draw, variants=VARIANTS):
    """Options and samples. Columns may be scaled, correlated or dead, and y may turn round."""
    options = draw(st.sampled_from(variants)) | {"mu_scale": draw(st.floats(0.01, 5))}
    shape = [draw(st.integers(1, most)) for most in (40, 3, 12)]
    G, y = samples_for(options, draw(st.integers(0, 2**32)), shape)
    G += draw(st.sampled_from([0, 1, 10])) * G[..., :1]
    G *= draw(st.lists(st.sampled_from([1, 0, 0.01, 30]), min_size=shape[2], max_size=shape[2]))
    y[len(y) // 2 :] *= draw(st.sampled_from([1, -1, -10]))
    return options, G, y


def objectives(options, G, y):
    """Yield each instance's objective before and after its step, and room for rounding."""
    model, sums = OnlineLasso.paper(G.shape[-1], **options), Oracle(G.shape[-1], **options)
    for rows, targets in zip(G, y, strict=True):
        problem, start = sums.absorb(rows, targets), model.coef_
        model.update(rows, targets)
        before, after = objective(*problem, start), objective(*problem, model.coef_)
        yield before, after, 1e-9 * (1 + abs(before))


@given(streams())
def test_a_step_never_raises_the_objective(stream):
    for before, after, rounding in objectives(*stream):
        assert after <= before + rounding


@given(streams())
def test_the_objective_is_at_most_zero_after_a_step(stream):
    for _, after, rounding in objectives(*stream):
        assert after <= rounding


@given(streams([options for options in VARIANTS if "nonnegative" in options]))
def test_nonnegative_stays_nonnegative(stream):
    options, G, y = stream
    assert OnlineLasso.paper(G.shape[-1], **options).trace(G, y).coef.min() >= 0


@given(streams())
def test_update_many_equals_repeated_update(stream):
    options, G, y = stream
    many, single = (OnlineLasso.paper(G.shape[-1], **options) for _ in range(2))
    many.update_many(G, y)
    for rows, targets in zip(G, y, strict=True):
        single.update(rows, targets)
    np.testing.assert_equal(many.export_state(), single.export_state())


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_dynamic_reset_fires_when_a_step_ends_worse_than_zero(dtype):
    options = {"mu_scale": 0.1, "forgetting": 0.8, "dtype": dtype}
    G, y = samples_for(options, 0, (80, 10, 20))
    # The signal vanishes, and samples far stronger than the old ones say so.
    G[40:] *= 100
    y[40:] = samples_for(options, 1, (40, 10, 20))[1]
    oracle = Oracle(20, **options)
    expected = oracle.trajectory(G, y)
    found = OnlineLasso.paper(20, **options).trace(G, y).coef
    assert oracle.resets > 0
    assert [bool(x.any()) for x in found[39:42]] == [True, False, True]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)
