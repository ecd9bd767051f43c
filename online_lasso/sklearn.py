"""`OnlineLasso` as a scikit-learn regressor."""

from typing import Any, Literal, Self

import numpy as np

from fusion_arrays.reading import Data, read_numbers, refuse_masked
from fusion_arrays.samples import HEAVIEST, LIGHTEST, read_weights
from online_lasso.kernels.jit import Array
from online_lasso.lasso import OnlineLasso

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "OnlineLassoRegressor needs an extra: pip install 'sparse-fusion[sklearn]'"
    ) from error

__all__ = ["OnlineLassoRegressor"]

_FORM = {"accept_sparse": "csr", "dtype": np.float64}
# A sparse X is made dense this many values at a time.
_BLOCK_CELLS = 2**22


class OnlineLassoRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A sparse linear model that tunes itself, in one pass over the rows in their order.

    Parameters
    ----------
    forgetting : float or "auto"
        Multiplies the weight of earlier rows at each row. "auto" follows coefficients that move.
    nonnegative : bool
        Keep every coefficient at 0 or above.
    fit_intercept : bool
        Fit a constant term.
    guard : bool
        Set outliers aside.

    Attributes
    ----------
    model_ : OnlineLasso
        The fitted model.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((50, 3))
    >>> OnlineLassoRegressor().fit(X, 2 * X[:, 1] + 5).predict([[0, 1, 0]]).round(6)
    array([7.])
    """

    def __init__(
        self,
        forgetting: float | Literal["auto"] = 1.0,
        *,
        nonnegative: bool = False,
        fit_intercept: bool = True,
        guard: bool = True,
    ) -> None:
        self.forgetting = forgetting
        self.nonnegative = nonnegative
        self.fit_intercept = fit_intercept
        self.guard = guard

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    @property
    def coef_(self) -> Array:
        """The coefficients, shape (n_features,)."""
        return self._fitted().coef_

    @property
    def intercept_(self) -> float:
        """The constant term."""
        return float(self._fitted().intercept_)

    @property
    def stderr_(self) -> Array:
        """Each coefficient's standard error, shape (n_features,)."""
        return self._fitted().stderr_

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Start again, and learn the rows of X in their order.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
        y : array_like of shape (n_samples,)
        sample_weight : array_like of shape (n_samples,), optional
            One over each row's noise variance, up to a common factor.

        Returns
        -------
        self
        """
        for name in "model_", "_unit":
            if hasattr(self, name):
                delattr(self, name)
        return self.partial_fit(X, y, sample_weight)

    def partial_fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Go on with more rows. How they are split among calls does not change the result.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
        y : array_like of shape (n_samples,)
        sample_weight : array_like of shape (n_samples,), optional
            One over each row's noise variance, up to a common factor.

        Returns
        -------
        self
        """
        first, options = not hasattr(self, "model_"), self.get_params()
        if not first and options != self._options:
            raise ValueError("the options have changed since fitting began: call fit again")
        refuse_masked(X, "X")
        refuse_masked(y, "y")
        X, y = validate_data(self, X, y, reset=first, y_numeric=True, **_FORM)
        weight = None if sample_weight is None else self._weights(sample_weight, y.shape, first)
        if first and weight is not None and not weight.any():
            raise ValueError("every sample_weight is zero: there is nothing to fit")
        model = self._new_model(X.shape[1]) if first else self.model_
        for rows in _blocks(X):
            model.update_many(X[rows], y[rows], weight=None if weight is None else weight[rows])
        self.model_: OnlineLasso = model
        self._options: dict[str, Any] = options
        return self

    def predict(self, X: Data, return_std: bool = False) -> Any:
        """Predict y for each row.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
        return_std : bool
            Also return the standard deviation of each new y about its prediction.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
        std : ndarray of shape (n_samples,)
            Only with `return_std`.
        """
        model = self._fitted()
        refuse_masked(X, "X")
        X = validate_data(self, X, reset=False, **_FORM)
        joined = np.hstack([model.predict(X[rows], return_std) for rows in _blocks(X)])
        return tuple(joined) if return_std else joined

    def _weights(self, sample_weight: Data, shape: tuple[int, ...], first: bool) -> Array:
        """Weights that are too small for the model count as 0, unless the first are all so."""
        given = read_numbers(sample_weight, "weight")
        largest = float(np.abs(given).max(initial=0))
        if first:
            usable = largest == 0 or LIGHTEST**0.5 < largest <= HEAVIEST or not np.isfinite(largest)
            self._unit = 1.0 if usable else largest
        scaled = given / getattr(self, "_unit", 1.0)
        return read_weights(np.where((scaled > 0) & (scaled < LIGHTEST), 0, scaled), shape)

    def _new_model(self, k: int) -> OnlineLasso:
        return OnlineLasso(
            k, self.forgetting, self.nonnegative, intercept=self.fit_intercept, guard=self.guard
        )

    def _fitted(self) -> OnlineLasso:
        check_is_fitted(self)
        return self.model_


def _blocks(X: Data) -> list[slice]:
    size = 1 + _BLOCK_CELLS // X.shape[1]
    return [slice(start, start + size) for start in range(0, X.shape[0], size)]
