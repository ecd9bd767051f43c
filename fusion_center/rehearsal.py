"""Loading, or compiling, every kernel that a center needs for real samples, ahead of them."""

import numpy as np

from fusion_center.durability.fusion import Fusion
from fusion_center.durability.ledger import Ledger
from fusion_center.update import Block
from online_lasso import Settings
from protocol.shape import Shape


def rehearse(settings: Settings) -> None:
    """A kernel is loaded on first use, so this run has a wild value, and an x that jumps."""
    rows = np.random.default_rng(0).standard_normal((400, 2, 4))
    rows[:200, :, -1] += 10 * rows[:200, :, 0]
    rows[3, 0, -1] = 1e4
    fusion = Fusion(Ledger("rehearsal", Shape(3)), settings)
    fusion.frames(fusion.apply([Block(("a", "b"), rows)])).dense()
    fusion.latest()
