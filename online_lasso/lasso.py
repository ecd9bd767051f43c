"""The online parallel lasso."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from fusion_arrays.names import Names
from online_lasso.auto.engine import AutoEngine
from online_lasso.engine import Engine
from online_lasso.estimator import Estimator
from online_lasso.kernels.jit import Array
from online_lasso.paper.engine import PaperEngine
from online_lasso.settings import Settings
from online_lasso.state import STATE_VERSION, fill, plain_views


class OnlineLasso(Estimator):
    """A recursive estimate of a sparse x in y = g·x + noise."""

    def __init__(
        self,
        k: int,
        forgetting: float = 1.0,
        nonnegative: bool = False,
        dtype: DTypeLike = float,
        *,
        intercept: bool = True,
    ) -> None:
        """Choose the penalty from the stream, fit an intercept, and work in any units.

        `forgetting` multiplies the weight of earlier samples at each instance.

        >>> model = OnlineLasso(3)
        >>> G = np.random.default_rng(0).standard_normal((50, 3))
        >>> model.update_many(G, 2 * G[:, 1] + 5)
        >>> model.coef_.round(6), round(model.intercept_, 6)
        (array([0., 2., 0.]), 5.0)
        """
        settings = Settings(forgetting=forgetting, nonnegative=nonnegative, intercept=intercept)
        self._start(k, settings, dtype)

    @classmethod
    def paper(
        cls,
        k: int,
        mu_scale: float | None = None,
        mu_decay: float = 1.0,
        proximal: float = 1e-6,
        forgetting: float = 1.0,
        nonnegative: bool = False,
        weighted: bool = False,
        dtype: DTypeLike = float,
        *,
        exact_step: bool = False,
    ) -> Self:
        """Algorithm 1 of Yang, Zhang, Pesavento and Palomar, with no intercept and no scaling.

        Each instance takes one parallel step on ½xᴴGx − Re bᴴx + μ‖x‖₁, where G and b are the
        means of RᴴR and Rᴴy over n instances, and μ = mu_scale / n^mu_decay. `mu_scale`
        defaults to √k. `weighted` lifts the penalty from elements that RLS finds large.
        `exact_step` minimises the objective along the direction, not its upper bound.

        >>> model = OnlineLasso.paper(2, mu_scale=0.1)
        >>> model.update_many([[1, 0], [0, 1]] * 50, [3, 0] * 50)
        >>> model.coef_.round(2)
        array([3., 0.])
        """
        settings = Settings(
            mode="paper",
            mu_scale=mu_scale,
            mu_decay=mu_decay,
            proximal=proximal,
            forgetting=forgetting,
            nonnegative=nonnegative,
            weighted=weighted,
            exact_step=exact_step,
        )
        if advice := settings.advice():
            warnings.warn(advice, stacklevel=2)
        return cls.from_settings(k, settings, dtype)

    @classmethod
    def from_settings(cls, k: int, settings: Settings, dtype: DTypeLike = float) -> Self:
        model = cls.__new__(cls)
        model._start(k, settings, dtype)
        return model

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        """Restore what `export_state` gave, to continue bit for bit."""
        try:
            header = json.loads(str(np.asarray(state["header"])))
            if header["version"] != STATE_VERSION:
                raise ValueError(
                    f"the state has version {header['version']}, and this release reads "
                    f"{STATE_VERSION}: upgrade sparse-fusion"
                )
            model = cls.from_settings(header["k"], Settings(**header["settings"]), header["dtype"])
        except (KeyError, TypeError, json.JSONDecodeError) as error:
            raise ValueError(f"this is not a state from export_state: {error!r}") from error
        model._names = _stored_names(header.get("names"), model._k)
        fill(plain_views(model._engine.arrays()), state)
        if isinstance(model._engine, AutoEngine):
            model._engine.check_indices()
        return model

    def export_state(self, *, copy: bool = True) -> dict[str, Array]:
        """Return the whole state as plain arrays, which `numpy.savez` stores without pickle.

        With `copy=False` they are the model's own, and change with its next update.
        """
        header = {
            "version": STATE_VERSION,
            "k": self._k,
            "dtype": self._dtype.name,
            "settings": asdict(self._settings),
        }
        if self._names is not None:
            header["names"] = self._names
        views = plain_views(self._engine.arrays())
        return {"header": np.array(json.dumps(header))} | {
            name: view.copy() if copy else view for name, view in views.items()
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_state, (self.export_state(copy=False),)

    def _new_engine(self) -> Engine:
        engine = AutoEngine if self._settings.mode == "auto" else PaperEngine
        return engine(self._k, self._dtype, self._settings)


def _stored_names(names: Any, k: int) -> Names | None:
    if names is None:
        return None
    if not (isinstance(names, list) and len(names) == len(set(map(str, names))) == k):
        raise ValueError(f"the state's names are not {k} different ones")
    return tuple(map(str, names))
