"""Reading a part of the running sums from NumPy, which leaves them as they are."""

import numpy as np

from online_lasso.kernels.gram import Gram
from online_lasso.kernels.jit import Array


def block(gram: Gram, columns: Array) -> Array:
    """S on these rows and columns."""
    tally, folded = gram.tally[0], gram.folded[np.ix_(columns, columns)]
    folded = np.where(columns[:, None] >= columns, folded, folded.conj().T)
    held = gram.held[: tally["held"], columns]
    return np.asarray(tally["scale"] * folded + held.conj().T * gram.weights[: len(held)] @ held)
