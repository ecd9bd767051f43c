"""A model that was fitted elsewhere, for a center to go on from."""

from typing import NamedTuple

from online_lasso import OnlineLasso
from protocol.shape import Shape


class Seed(NamedTuple):
    name: str
    shape: Shape
    lasso: OnlineLasso
    samples: int
