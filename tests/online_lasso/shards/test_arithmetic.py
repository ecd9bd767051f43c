"""What a peer makes of given totals is part of the protocol, down to the last bit.

The fixture has the totals of short runs, and the figures that a peer then showed. If these tests
fail after a change, peers of two releases would fall out of step: the change needs a new number
for `arithmetic` in the agreement, beside the present one. Never regenerate the fixture.
"""

import numpy as np
import pytest

from online_lasso import Settings
from online_lasso.shards.modes import new_shard
from online_lasso.shards.shard import Total
from tests.data import ROOT

K, INSTANCES = 4, 20
SETTINGS = {
    "auto": Settings(forgetting=0.97, guard=False),
    "paper": Settings(mode="paper", forgetting=0.97, mu_scale=0.3, mu_decay=0.6),
}


def figures(shard):
    tally = shard.tally
    return np.array([*shard.coef, shard.intercept, tally.noise, tally.error, tally.gap])


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("mode", SETTINGS)
def test_recorded_totals_give_the_recorded_bits(mode, dtype):
    with np.load(ROOT / "tests" / "fixtures" / "v3" / "peer-totals.npz") as recorded:
        totals, expected = recorded[f"{mode}.{dtype}.totals"], recorded[f"{mode}.{dtype}.figures"]
    shard = new_shard(K, SETTINGS[mode], dtype)
    for _ in range(INSTANCES):
        exchanges = shard.exchanges(np.zeros((0, K + 1), dtype))
        part = next(exchanges)
        while part is not None:
            total, totals = np.split(totals, [len(part)])
            try:
                part = exchanges.send(Total(total.copy(), 2))
            except StopIteration:
                part = None
    assert not len(totals)
    assert shard.coef.any()
    np.testing.assert_array_equal(figures(shard), expected)
