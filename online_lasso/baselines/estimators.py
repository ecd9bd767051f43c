"""The baselines' public classes. They have the verbs of `OnlineLasso`."""

from numpy.typing import DTypeLike

from online_lasso.baselines.coordinate import CoordinateEngine, ExactEngine, SequentialEngine
from online_lasso.baselines.rls import RlsEngine
from online_lasso.checks import check_shape
from online_lasso.estimator import Estimator
from online_lasso.settings import Settings


class _Lasso(Estimator):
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
        super().__init__(self._engine_class(*check_shape(k, dtype, nonnegative), settings))


class SequentialLasso(_Lasso):
    """The online sequential algorithm of Angelosante, Bazerque and Giannakis.

    Instance t minimises the objective of `OnlineLasso.paper` over element (t − 1) mod K alone.
    It can diverge if forgetting leaves it a memory much shorter than K instances.

    >>> model = SequentialLasso(2, mu_scale=1)
    >>> model.update([[1, 0], [0, 1]], [3, 5])
    >>> model.coef_
    array([2., 0.])
    """

    _engine_class = SequentialEngine


class RecursiveLasso(_Lasso):
    """The exact minimiser of the objective of `OnlineLasso.paper`, at every instance.

    It iterates, so the cost of an instance varies, and can reach a multiple of K³.

    >>> model = RecursiveLasso(2, mu_scale=1)
    >>> model.update([[1, 0], [0, 1]], [3, 5])
    >>> model.coef_
    array([2., 4.])
    """

    _engine_class = ExactEngine


class RLS(Estimator):
    """Recursive least squares, started from a ridge of 1e-4 that is forgotten like a sample.

    >>> model = RLS(2)
    >>> model.update([[1, 0], [0, 1]], [3, 5])
    >>> model.coef_.round(2)
    array([3., 5.])
    """

    def __init__(self, k: int, *, forgetting: float = 1.0, dtype: DTypeLike = float) -> None:
        checked = Settings(forgetting=forgetting)
        super().__init__(RlsEngine(*check_shape(k, dtype), checked.forgetting))
