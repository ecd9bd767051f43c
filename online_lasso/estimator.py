"""The verbs that every estimator has."""

from dataclasses import fields
from difflib import get_close_matches
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fusion_arrays.names import Names
from fusion_arrays.outlook import forecast
from fusion_arrays.reading import Data, read_columns, read_numbers
from fusion_arrays.samples import Samples, read_weights
from fusion_arrays.sensors import sensor_keys
from fusion_arrays.summary import summary
from online_lasso.checks import as_working, check_shape, in_range, refuse_values
from online_lasso.engine import Details, Engine, Trace, new_trace
from online_lasso.kernels.jit import Array, bind
from online_lasso.settings import Settings

_ONE_SAMPLE = np.ones(1, np.int64)
_OPTIONS = ("k", "dtype", *(field.name for field in fields(Settings)))


class _Batch(NamedTuple):
    """Input in the engine's form. Its values are yet to be checked."""

    samples: Samples  # their sensors are keys
    names: Names | None  # the model's names, once this is applied


class Estimator:
    """A recursive estimate of x in y = g·x + noise. Bad input raises and changes nothing.

    The first labelled g (a frame, a Series or a dict) names the columns, and later ones are
    matched by those names. Any other g, and every y, is taken by position.
    """

    def _start(self, k: int, settings: Settings, dtype: DTypeLike) -> None:
        self._k, working = check_shape(k, dtype, settings.nonnegative)
        # `update` compares dtypes by identity, and an unpickled one is a copy.
        self._dtype = np.dtype(working.name)
        self._settings = settings
        self._names: Names | None = None
        self._engine = self._new_engine()
        self._shape, self._target = (self._k,), np.zeros(1, self._dtype)

    def _new_engine(self) -> Engine:
        raise NotImplementedError

    def __repr__(self) -> str:
        engine = self._engine
        effect = details.effect[0] if (details := engine.details()) else None
        estimate = summary(engine.coef, self.intercept_, self._names, effect)
        return f"<{type(self).__name__} at t={self.t}, {estimate}>"

    def __setattr__(self, name: str, value: Any) -> None:
        # A caller may keep notes of its own on a model, but none that looks like an option.
        if not name.startswith("_") and hasattr(self, "_engine"):
            self._refuse_option(name, value)
        super().__setattr__(name, value)

    @property
    def coef_(self) -> Array:
        """A copy of the estimate, shape (K,)."""
        return self._engine.coef.copy()

    @property
    def names_(self) -> Names | None:
        """The names of the columns in the order of `coef_`, once a labelled g has given them."""
        return self._names

    @property
    def intercept_(self) -> Any:
        return self._dtype.type(self._engine.intercept).item()

    @property
    def t(self) -> int:
        """The number of instances applied."""
        return self._engine.t

    @property
    def noise_(self) -> float:
        """The estimated standard deviation of the noise, in the units of y."""
        return self._engine.quality()[0]

    @property
    def error_(self) -> float:
        """The root mean square one-step-ahead error over about the last 200 instances."""
        return self._engine.quality()[1]

    @property
    def gap_(self) -> float:
        """The distance from optimality, relative to the size of y: 0 at the optimum."""
        return self._engine.quality()[2]

    def update(self, g: Data, y: Data, sensors: Any = None, *, weight: Data = None) -> None:
        """Apply one instance, which is one sample or several that were taken together.

        Parameters
        ----------
        g : array_like, shape (K,) or (N, K)
            The inputs of each sample. A labelled g is matched to `names_`.
        y : scalar, or array_like of shape (N,)
            What was measured.
        sensors : label or array_like of labels, optional
            Whose each sample is, such as a name or a number. By default all are one sensor's. Only
            auto mode treats sensors differently.
        weight : float or array_like, optional
            One over the variance of each sample's noise, in any unit that stays the same. A sample
            of weight 0 is not learnt.
        """
        if (
            sensors is None
            and weight is None
            and type(g) is np.ndarray
            and isinstance(y, float)
            and g.dtype is self._dtype
            and g.shape == self._shape
            and g.flags.contiguous
        ):
            # The usual call, spared the conversions, which take longer than a small update.
            row, target = g[None], self._target
            target[0] = y
            if self._in_range(row, target):
                return self._engine.advance(Samples(row, target), _ONE_SAMPLE, None)
        expected = "(K,) with a scalar y, or (N, K)"
        batch, shape = self._samples(Samples(g, y, weight, sensors), (0, 1), expected)
        self._advance(batch, _equal_sizes(1, shape[0] if shape else 1), None)

    def update_many(self, G: Data, y: Data, sensors: Any = None, *, weight: Data = None) -> None:
        """Apply T instances. The result is that of T calls of `update`, bit for bit, but sooner.

        Parameters
        ----------
        G : array_like, shape (T, K) or (T, N, K)
            The inputs of each instance's one sample, or of its N.
        y : array_like, shape (T,) or (T, N)
            What was measured.
        sensors, weight : optional
            As for `update`: one for each y, one row of N for every instance, or one for all.
        """
        self._advance(*self._instances(Samples(G, y, weight, sensors), None), None)

    def trace(
        self,
        G: Data,
        y: Data,
        sizes: ArrayLike | None = None,
        sensors: Any = None,
        *,
        weight: Data = None,
    ) -> Trace:
        """Do as `update_many`, and return the estimate after every instance.

        Parameters
        ----------
        G, y, sensors, weight
            As for `update_many`.
        sizes : array_like of int, shape (T,), optional
            For instances of different sizes. G then has the shape (samples, K), and instance i is
            its next `sizes[i]` rows.

        Returns
        -------
        Trace
            The estimate after each of the T instances, and each sample's residual.
        """
        batch, counts = self._instances(Samples(G, y, weight, sensors), sizes)
        trace = new_trace(len(counts), len(batch.samples.y), self._k, self._dtype)
        self._advance(batch, counts, trace)
        return trace

    def predict(
        self, g: Data, return_std: bool = False, *, ahead: ArrayLike = 1, sensors: Any = None
    ) -> Any:
        """Predict y for each row of g. The model does not change.

        By default the prediction is ``g @ coef_ + intercept_``.

        Parameters
        ----------
        g : array_like, shape (K,) or (..., K)
            The rows to predict. A labelled g is matched to `names_`.
        return_std : bool, default False
            Also return the standard deviation of a new y about each prediction. This needs auto
            mode.
        ahead : float or array_like, default 1
            How many instances after the last update a row lies: one number of 1 or more, or one
            for each row. Only a model with ``forgetting="auto"`` measures how its errors grow
            with that distance. Any other takes x to stay as it is.
        sensors : label or array_like of labels, optional
            The sensor of each row. In auto mode, what is known of that sensor is added: its
            offset, and with ``forgetting="auto"`` the part of its latest error that will last.

        Returns
        -------
        mean : scalar or ndarray, shape (...)
            The predictions.
        std : scalar or ndarray, shape (...)
            Only with `return_std`. About 95 % of new y lie within 1.96 times this of `mean`.

        Examples
        --------
        The level of this y wanders, so a later value is less certain.

        >>> import numpy as np
        >>> from online_lasso import OnlineLasso
        >>> random = np.random.default_rng(0)
        >>> G = random.standard_normal((3000, 2))
        >>> y = 2 * G[:, 0] + random.normal(0, 0.1, 3000).cumsum()
        >>> model = OnlineLasso(2, forgetting="auto")
        >>> model.update_many(G, y)
        >>> mean, std = model.predict([[1, 0], [1, 0]], return_std=True, ahead=[1, 100])
        >>> bool(std[1] > 5 * std[0])
        True
        """
        rows, names = self._rows(g)
        if rows.shape[-1:] != (self._k,):
            raise ValueError(f"g has shape {rows.shape}, but the model has K = {self._k} features")
        flat = rows.reshape(-1, self._k)
        if not self._in_range(flat, zeros := np.zeros(len(flat), self._dtype)):
            raise refuse_values(flat, zeros, names)
        engine, spread = self._engine, self._engine.spread() if return_std else None
        if return_std and spread is None:
            raise ValueError("return_std needs auto mode: the other methods have no error bars")
        plain = not return_std and sensors is None and type(ahead) is int and ahead == 1
        if plain:
            return rows @ engine.coef + self.intercept_
        outlook = engine.outlook()
        return forecast(rows, engine.coef, self.intercept_, spread, outlook, ahead, sensors)

    @cached_property
    def _in_range(self) -> Any:
        # The first kernel makes numba load much more, which restoring a state does not need.
        return bind(in_range, self._target[None], self._target)

    def _refuse_option(self, name: str, value: Any) -> None:
        fixed: dict[str, Any] = {"k": self._k, "dtype": self._dtype} | vars(self._settings)
        # Short options are too close to ordinary words to tell a misspelling.
        misspelt = get_close_matches(name, [o for o in _OPTIONS if len(o) > 5], 1, cutoff=0.85)
        option = name if name in fixed else next(iter(misspelt), None)
        if option and not (option == name and np.array_equal(fixed[name], value)):
            raise AttributeError(
                f"cannot set {name}: {option} is fixed when a model is made, so make a new one"
            )
        if name == "coef":
            raise AttributeError("cannot set coef: only samples change the estimate, coef_")

    def _advance(
        self, batch: _Batch, sizes: Array, trace: Trace | None, details: Details | None = None
    ) -> None:
        samples = batch.samples
        if not self._in_range(samples.g, samples.y):
            raise refuse_values(samples.g, samples.y, batch.names)
        self._engine.advance(samples, sizes, trace, details)
        if batch.names is not self._names:
            self._names = batch.names

    def _instances(self, given: Samples, sizes: ArrayLike | None) -> tuple[_Batch, Array]:
        if sizes is None:
            batch, shape = self._samples(given, (1, 2), "(T, K) or (T, N, K)")
            return batch, _equal_sizes(shape[0], shape[1] if len(shape) == 2 else 1)
        batch, _ = self._samples(given, (1,), "(samples, K)")
        counts = np.asarray(sizes)
        listed = counts.tolist() if counts.ndim == 1 and counts.dtype.kind in "iu" else [0]
        if min(listed, default=1) < 1 or sum(listed) != len(batch.samples.y):
            raise ValueError(
                f"sizes must be positive whole numbers that add up to {len(batch.samples.y)}"
            )
        return batch, np.ascontiguousarray(counts, np.int64)

    def _samples(
        self, given: Samples, ranks: tuple[int, ...], expected: str
    ) -> tuple[_Batch, tuple[int, ...]]:
        """Return the samples, and the shape that y came in."""
        rows, names = self._rows(given.g)
        targets = as_working(read_numbers(given.y, "y"), self._dtype, "y")
        if targets.ndim == 0 and rows.shape == (1, self._k):
            rows = rows[0]  # one row of a frame or of a sparse matrix keeps both axes
        if targets.ndim not in ranks or rows.shape != (*targets.shape, self._k):
            raise ValueError(
                f"g has shape {rows.shape} and y has shape {targets.shape}: "
                f"expected {expected} with one y a row, where K = {self._k}"
            )
        keys = None if given.sensor is None else sensor_keys(given.sensor, targets.shape)
        weight = None if given.weight is None else read_weights(given.weight, targets.shape)
        samples = Samples(rows.reshape(-1, self._k), targets.reshape(-1), weight, keys)
        return _Batch(samples, names), targets.shape

    def _rows(self, g: Data) -> tuple[Array, Names | None]:
        rows, names = read_columns(g, "g", self._names)
        return as_working(rows, self._dtype, "g"), names


def _equal_sizes(instances: int, size: int) -> Array:
    if size == 0:
        raise ValueError("an instance needs at least one sample, but its shape has N = 0")
    return np.full(instances, size, np.int64)
