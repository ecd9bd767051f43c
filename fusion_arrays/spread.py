"""How far a new y may lie from its prediction."""

from typing import NamedTuple

import numpy as np

from fusion_arrays.reading import Array


class Spread(NamedTuple):
    """The variance is `floor` + ‖(g[columns] − centre) · root‖²: the noise, and x's own error."""

    floor: float
    columns: Array  # (M,) indices
    centre: Array  # (M,)
    root: Array  # (M, M) a square root of the covariance of those coefficients

    def of(self, rows: Array) -> Array:
        """The standard deviation for each of `rows` (..., K)."""
        with np.errstate(invalid="ignore"):
            reach = np.abs((rows[..., self.columns] - self.centre) @ self.root)
        # Terms that overflow can cancel to NaN.
        reach[np.isnan(reach)] = np.inf
        return np.asarray(np.hypot(np.hypot.reduce(reach, axis=-1, initial=0), self.floor**0.5))
