"""The baselines' public classes. They have the verbs of `OnlineLasso`."""

from typing import Any

from numpy.typing import DTypeLike

from online_lasso.baselines.coordinate import CoordinateEngine, ExactEngine, SequentialEngine
from online_lasso.baselines.rls import RlsEngine
from online_lasso.engine import Engine
from online_lasso.estimator import Estimator
from online_lasso.settings import Settings
from online_lasso.state import fill, plain_views


class _Baseline(Estimator):
    """An engine holds machine code, so a pickle holds its arrays and a new engine takes them."""

    def __getstate__(self) -> tuple[Any, ...]:
        arrays = plain_views(self._engine.arrays())
        return self._k, self._settings, self._dtype.name, self._names, arrays

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        k, settings, dtype, names, arrays = state
        self._start(k, settings, dtype)
        self._names = names
        fill(plain_views(self._engine.arrays()), arrays)


class _Lasso(_Baseline):
    _engine_class: type[CoordinateEngine]

    def __init__(
        self,
        k: int,
        mu_scale: float | None = None,
        mu_decay: float = 1.0,
        *,
        forgetting: float = 1.0,
        nonnegative: bool = False,
        dtype: DTypeLike = float,
    ) -> None:
        settings = Settings(
            mode="paper",
            mu_scale=mu_scale,
            mu_decay=mu_decay,
            forgetting=forgetting,
            nonnegative=nonnegative,
        )
        self._start(k, settings, dtype)

    def _new_engine(self) -> Engine:
        return self._engine_class(self._k, self._dtype, self._settings)


class SequentialLasso(_Lasso):
    """The online sequential algorithm of Angelosante, Bazerque and Giannakis.

    Instance t minimises the objective of `OnlineLasso.paper` over element (t − 1) mod K alone.
    It can diverge if forgetting leaves it a memory much shorter than K instances.

    Parameters
    ----------
    k, mu_scale, mu_decay, forgetting, nonnegative, dtype
        As for `OnlineLasso.paper`: the length of g, and the penalty mu_scale / n^mu_decay.

    Examples
    --------
    >>> model = SequentialLasso(2, mu_scale=1)
    >>> model.update([[1, 0], [0, 1]], [3, 5])
    >>> model.coef_
    array([2., 0.])
    """

    _engine_class = SequentialEngine


class RecursiveLasso(_Lasso):
    """The exact minimiser of the objective of `OnlineLasso.paper`, at every instance.

    It iterates, so the cost of an instance varies, and can reach a multiple of K³.

    Parameters
    ----------
    k, mu_scale, mu_decay, forgetting, nonnegative, dtype
        As for `OnlineLasso.paper`: the length of g, and the penalty mu_scale / n^mu_decay.

    Examples
    --------
    >>> model = RecursiveLasso(2, mu_scale=1)
    >>> model.update([[1, 0], [0, 1]], [3, 5])
    >>> model.coef_
    array([2., 4.])
    """

    _engine_class = ExactEngine


class RLS(_Baseline):
    """Recursive least squares, started from a ridge of 1e-4 that is forgotten like a sample.

    Parameters
    ----------
    k : int
        K, the length of g and of x.
    forgetting : float
        Multiplies the weight of earlier samples at each instance.
    dtype : {float, complex}
        The type of the samples.

    Examples
    --------
    >>> model = RLS(2)
    >>> model.update([[1, 0], [0, 1]], [3, 5])
    >>> model.coef_.round(2)
    array([3., 5.])
    """

    def __init__(self, k: int, *, forgetting: float = 1.0, dtype: DTypeLike = float) -> None:
        self._start(k, Settings(mode="paper", forgetting=forgetting), dtype)

    def _new_engine(self) -> Engine:
        return RlsEngine(self._k, self._dtype, self._settings.forgetting)
