"""Several targets that depend on the same few columns."""

import json
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from fusion_arrays.names import Names
from fusion_arrays.reading import Array, Data, read_columns
from fusion_arrays.samples import read_weights
from fusion_arrays.spread import Spread
from online_lasso.auto.joint_sums import JointSums
from online_lasso.checks import as_working, check_shape, in_range, refuse_values
from online_lasso.header import read_header, stored_names
from online_lasso.limits import LARGEST
from online_lasso.settings import Settings
from online_lasso.state import STATE_VERSION, plain_views


class JointLasso:
    """A recursive estimate of several sparse x that share one support, with nothing to tune.

    Each row g comes with a y for every target, and y[j] = g·x[j] + noise. A column is chosen for
    all targets or for none, so far fewer samples find it than for one target. Each target then
    gets least squares on the chosen columns, and may have its own unit and noise.

    It has no guard and no tracker: one wild sample spoils it, and it follows a change only by a
    fixed forgetting factor. It takes the noise to be white, and independent between targets.
    Bad input raises and changes nothing.

    Parameters
    ----------
    k : int
        K, the length of g and of each x.
    targets : int
        How many y each row has.
    forgetting : float
        A factor above 0 and at most 1, which multiplies the weight of earlier samples at each
        instance.
    dtype : {float, complex}
        The type of the samples.
    intercept : bool
        Fit a constant term for each target.

    Examples
    --------
    >>> G = np.random.default_rng(0).standard_normal((12, 30))
    >>> model = JointLasso(30, 2)
    >>> model.update_many(G, G[:, [4, 9]] @ [[1, 2], [3, -1]])
    >>> np.flatnonzero(model.coef_[0]), model.coef_[:, 9].round(6)
    (array([4, 9]), array([ 3., -1.]))
    """

    __slots__ = ("_dtype", "_k", "_names", "_settings", "_sums", "_target_names", "_targets")

    def __init__(
        self,
        k: int,
        targets: int,
        forgetting: float = 1.0,
        dtype: DTypeLike = float,
        intercept: bool = True,
    ) -> None:
        self._k, self._dtype = check_shape(k, dtype)
        if isinstance(targets, bool) or not isinstance(targets, int | np.integer) or targets < 1:
            raise ValueError(f"targets must be a whole number, 1 or more, not {targets!r}")
        self._settings = Settings(forgetting=forgetting, intercept=intercept, guard=False)
        if self._settings.tracks:
            raise ValueError("JointLasso has no tracker: give forgetting a factor, such as 0.99")
        self._targets = int(targets)
        self._sums = JointSums(self._k, self._targets, self._dtype, self._settings)
        self._names: Names | None = None
        self._target_names: Names | None = None

    def __repr__(self) -> str:
        shape = f"{len(self._sums.support)} of {self._k} columns for {self._targets} targets"
        return f"<{type(self).__name__} at t={self.t}, {shape}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_state, (self.export_state(copy=False),)

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        """Restore a model, to continue bit for bit.

        Parameters
        ----------
        state : mapping of str to ndarray
            What `export_state` gave, or its `numpy.load`.
        """
        with read_header(state) as header:
            model = cls(**header["joint"])
        model._names = stored_names(header.get("names"), model._k)
        model._target_names = stored_names(header.get("target_names"), model._targets)
        model._sums.restore(state)
        return model

    @property
    def coef_(self) -> Array:
        """A copy of the estimates, shape (targets, K)."""
        return self._in_all_columns(self._sums.fit().coef, 0)

    @property
    def stderr_(self) -> Array:
        """Each coefficient's standard error, shape (targets, K). It is NaN outside the support."""
        fit = self._sums.fit()
        return self._in_all_columns(np.outer(fit.noise, np.linalg.norm(fit.root, axis=1)), np.nan)

    @property
    def intercept_(self) -> Array:
        """The constant terms, shape (targets,)."""
        mean = self._sums.mean
        return np.asarray(mean[self._k :] - self._sums.fit().coef @ mean[self._sums.support])

    @property
    def noise_(self) -> Array:
        """The estimated standard deviation of each target's noise, shape (targets,)."""
        return self._sums.fit().noise.copy()

    @property
    def names_(self) -> Names | None:
        """The names of the columns in the order of `coef_`, once a labelled g has given them."""
        return self._names

    @property
    def target_names_(self) -> Names | None:
        """The names of the targets in their order, once a labelled y has given them."""
        return self._target_names

    @property
    def t(self) -> int:
        """The number of instances applied."""
        return int(self._sums.totals["t"][0])

    def update(self, g: Data, y: Data, *, weight: Data = None) -> None:
        """Apply one instance, of one sample or of N.

        Parameters
        ----------
        g : array_like, shape (K,) or (N, K)
            Each sample's row.
        y : array_like, shape (targets,) or (N, targets)
            Each sample's value of every target.
        weight : array_like, optional
            Each sample's weight, which all targets share.
        """
        self._apply(g, y, weight, 0)

    def update_many(self, G: Data, Y: Data, *, weight: Data = None) -> None:
        """Apply T instances, of one sample or of N each.

        Parameters
        ----------
        G : array_like, shape (T, K) or (T, N, K)
            Each sample's row.
        Y : array_like, shape (T, targets) or (T, N, targets)
            Each sample's value of every target.
        weight : array_like, optional
            Each sample's weight, which all targets share.
        """
        self._apply(G, Y, weight, 1)

    def predict(self, g: Data, return_std: bool = False) -> Any:
        """Predict every target for each row of g, as an array (..., targets).

        Parameters
        ----------
        g : array_like, shape (K,) or (..., K)
            The rows to predict.
        return_std : bool, default False
            Also return the standard deviation of a new y about each prediction.
        """
        rows, names = self._rows(g)
        self._check_values(rows.reshape(-1, self._k), np.zeros((1, 1)), names)
        mean = rows[..., self._sums.support] @ self._sums.fit().coef.T + self.intercept_
        if not return_std:
            return mean
        return mean, np.stack([spread.of(rows) for spread in self.spreads()], axis=-1)

    def spreads(self) -> list[Spread]:
        """For each target, all that `predict` needs for `return_std`."""
        fit, support = self._sums.fit(), self._sums.support.copy()
        centre = self._sums.mean[support]
        return [
            Spread(fit.floor * noise**2, support, centre, fit.root * noise) for noise in fit.noise
        ]

    def export_state(self, *, copy: bool = True) -> dict[str, Array]:
        """Return the whole state as plain arrays, which `numpy.savez` stores without pickle.

        Parameters
        ----------
        copy : bool, default True
            If False, the arrays are the model's own, and change with its next update.
        """
        options = {"k": self._k, "targets": self._targets, "dtype": self._dtype.name}
        options |= {"forgetting": self._settings.forgetting, "intercept": self._settings.intercept}
        names = {"names": self._names, "target_names": self._target_names}
        header = json.dumps({"version": STATE_VERSION, "joint": options, **names})
        views = plain_views(self._sums.arrays())
        return {"header": np.array(header)} | {n: v.copy() if copy else v for n, v in views.items()}

    def _apply(self, g: Data, y: Data, weight: Data, outer: int) -> None:
        """`outer` axes count instances, and one more may count the rows of each."""
        (rows, names), (values, target_names) = (
            self._rows(g),
            read_columns(y, "y", self._target_names),
        )
        values = as_working(values, self._dtype, "y")
        if not outer and {rows.ndim, values.ndim} == {1, 2}:
            rows, values = np.atleast_2d(rows, values)  # one row of a frame keeps both axes
        shape = rows.shape[:-1]
        if values.shape != (*shape, self._targets) or len(shape) - outer not in (0, 1):
            raise ValueError(
                f"g has shape {rows.shape} and y has shape {values.shape}: expected "
                f"{'(T, K) or (T, N, K)' if outer else '(K,) or (N, K)'} with {self._targets} "
                "targets for each row"
            )
        if not (size := math.prod(shape[outer:])):
            raise ValueError("an instance needs at least one sample, but its shape has N = 0")
        rows, values = rows.reshape(-1, self._k), values.reshape(-1, self._targets)
        self._check_values(rows, values, names)
        weights = np.ones(len(rows)) if weight is None else read_weights(weight, shape)
        self._sums.add(rows, values, weights, size)
        self._names, self._target_names = names, target_names

    def _rows(self, g: Data) -> tuple[Array, Names | None]:
        rows, names = read_columns(g, "g", self._names)
        if rows.shape[-1:] != (self._k,):
            raise ValueError(f"g has shape {rows.shape}, but the model has K = {self._k} features")
        return as_working(rows, self._dtype, "g"), names

    def _check_values(self, rows: Array, values: Array, names: Names | None) -> None:
        # Each row is checked with its first target that is out of range, if any is.
        fine = (np.abs(values.real) <= LARGEST) & (np.abs(values.imag) <= LARGEST)
        worst = (
            np.zeros(len(rows), self._dtype) + values[np.arange(len(values)), fine.argmin(axis=1)]
        )
        if not in_range(rows, worst):
            raise refuse_values(rows, worst, names)

    def _in_all_columns(self, values: Array, others: float) -> Array:
        whole = np.full((self._targets, self._k), others, values.dtype)
        whole[:, self._sums.support] = values
        return whole
