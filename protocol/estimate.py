"""The estimate that subscribers get, and how it is read from the wire."""

from collections.abc import Sequence
from dataclasses import MISSING, dataclass, fields
from datetime import datetime
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fusion_arrays.names import Names
from fusion_arrays.outlook import Outlook, forecast
from fusion_arrays.reading import Data, read_columns
from fusion_arrays.spread import Spread
from fusion_arrays.summary import summary
from fusion_arrays.transmitter import Transmitter
from protocol import json_form
from protocol.arrays import Array, wire_dtype
from protocol.errors import ProtocolError
from protocol.messages import Broadcast, SparseBroadcast
from protocol.recipe import Recipe
from protocol.times import as_datetime

INDEX, REAL = np.dtype("<u4"), wire_dtype(False)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """What a center or a peer knows of x after one instance, or what `fit --output` saved.

    Paper mode and peers have no error bars, and leave the fields that may be None so.

    Attributes
    ----------
    t : int
        The instances applied. An instance is one update, with at most one sample of each sensor.
    samples : int
        The samples so far, also those set aside.
    coef : ndarray of shape (K,)
        The estimate of x.
    intercept : float or complex
        The constant term.
    names : sequence of str
        The columns of g, in the order of `coef`.
    noise : float
        The estimated standard deviation of the noise.
    error : float
        The running root mean square error of predicting each sample before it was used.
    gap : float
        The distance from the optimum, relative to the size of y.
    stderr : ndarray of shape (K,), or None
        Each coefficient's standard error: infinite if nothing is known, NaN if it was not sent.
    effect : ndarray of shape (K,), or None
        Each coefficient's size times its column's standard deviation.
    spread : float or None
        The standard deviation of a new y about a typical prediction.
    memory : float or None
        About how many recent instances the estimate is based on.
    set_aside : int
        The samples that the guard has left out as faulty.
    covariance : object or None
        What gives each prediction its own standard deviation. It is saved, and sent to a
        subscriber who asks for the outlook.
    recipe : dict or None
        How a source's columns become g. It is saved, and sent to a subscriber who asks for it.
    transmitters : tuple of Transmitter, or None
        On a power map, the surest first.
    outlook : object or None
        How a prediction differs further ahead, and from sensor to sensor. It goes with
        `covariance`.
    model : str
        The name of its model, or "" for the unnamed one.
    time : datetime or None
        The latest time among the samples of its last instance, in UTC. A center gives a sample
        that has no time that of its arrival.

    Examples
    --------
    >>> quality = {"noise": 0.5, "error": 0.6, "gap": 0.0}
    >>> estimate = Estimate(9, 9, np.array([2.0, 0.0]), 5.0, ("wind", "rain"), **quality)
    >>> float(estimate.predict({"rain": 1, "wind": 3}))
    11.0
    >>> Estimate.from_json(estimate.as_json()).coef
    array([2., 0.])
    """

    t: int
    samples: int
    coef: Array
    intercept: Any
    names: Sequence[str]
    noise: float
    error: float
    gap: float
    stderr: Array | None = None
    effect: Array | None = None
    spread: float | None = None
    memory: float | None = None
    set_aside: int = 0
    covariance: Spread | None = None
    recipe: Recipe | None = None
    transmitters: tuple[Transmitter, ...] | None = None
    outlook: Outlook | None = None
    model: str = ""
    time: datetime | None = None

    @classmethod
    def from_json(cls, parsed: object) -> Self:
        """Restore what `as_json` gave, or what `fit --output` wrote.

        Parameters
        ----------
        parsed : dict
            The JSON object, as from `json.load`.

        Returns
        -------
        Estimate
        """
        return cls(**json_form.read(parsed))

    def __repr__(self) -> str:
        nonzeros = summary(self.coef, self.intercept, self.names, self.effect)
        named = f" of {self.model!r}" if self.model else ""
        return f"<Estimate{named} at t={self.t}, {nonzeros}>"

    def __setstate__(self, state: dict[str, Any] | list[Any]) -> None:
        # The first release pickled a list of the fields that have no default.
        required = (field.name for field in fields(self) if field.default is MISSING)
        self.__dict__.update(zip(required, state, strict=True) if type(state) is list else state)

    def predict(
        self, g: Data, return_std: bool = False, *, ahead: ArrayLike = 1, sensors: Any = None
    ) -> Any:
        """Predict y. For the next instance, and with no sensor named, it is g·x plus the intercept.

        Parameters
        ----------
        g : array_like of shape (K,) or (..., K), frame, Series or dict
            The inputs. Labels are matched by name.
        return_std : bool
            Also return the standard deviation of a new y about the prediction. With no
            `covariance`, every row gets `spread`.
        ahead : number, or array_like of shape (...)
            How many instances after the estimate each row lies. It matters to a model with
            `forgetting="auto"`, if the estimate has its `outlook`.
        sensors : label, or array_like of shape (...), optional
            Whose y is predicted. This adds what `outlook` knows of that sensor, such as its offset.

        Returns
        -------
        mean : scalar, or ndarray of shape (...)
        std : scalar, or ndarray of shape (...)
            Only with `return_std`.
        """
        rows = self._rows(g)
        spread = spread_of(self) if return_std else None
        return forecast(rows, self.coef, self.intercept, spread, self.outlook, ahead, sensors)

    def as_json(self) -> dict[str, Any]:
        """The object that `--json` prints. A complex number is [re, im], an unknown one null."""
        *coef, intercept = json_form.listed(np.append(self.coef, self.intercept))
        plain: dict[str, Any] = {
            "t": self.t,
            "samples": self.samples,
            "coef": coef,
            "intercept": intercept,
            "names": list(self.names),
            "noise": self.noise,
            "error": self.error,
            "gap": self.gap,
            "stderr": None if self.stderr is None else json_form.listed(self.stderr),
            "effect": None if self.effect is None else json_form.listed(self.effect),
            "spread": self.spread,
            "memory": self.memory,
            "set_aside": self.set_aside,
            "model": self.model,
            "time": self.time and self.time.isoformat(),
        }
        if self.transmitters is not None:
            plain["transmitters"] = [each._asdict() for each in self.transmitters]
        return plain

    def _rows(self, g: Data) -> Array:
        known: Names | None = tuple(self.names)
        if known == default_names(len(self.coef)):
            # A run without names can only take other labels by position.
            labels = read_columns(g, "g", None)[1]
            known = None if set(known).isdisjoint(labels or ()) else known
        rows, names = read_columns(g, "g", known)
        if rows.shape[-1:] != self.coef.shape:
            raise ValueError(f"g has shape {rows.shape}, but the estimate has K = {len(self.coef)}")
        if not (finite := np.isfinite(rows)).all():
            name = (names or self.names)[np.argwhere(~finite)[0, -1]]
            raise ValueError(f"g[{name!r}] is missing, NaN or infinite")
        return rows


def spread_of(estimate: Estimate) -> Spread:
    """The covariance, or without one a stand-in that gives every row the typical spread."""
    if estimate.covariance is not None:
        return estimate.covariance
    if estimate.spread is None:
        raise ValueError("this estimate has no error bars: they come from auto mode")
    return Spread(estimate.spread**2, np.zeros(0, int), np.zeros(0), np.zeros((0, 0)))


def needed_columns(estimate: Estimate) -> Array:
    """Whether each column enters a prediction. One whose coefficient is 0 may, further ahead."""
    later = estimate.outlook is not None and estimate.outlook.changes[:, 1:].any(axis=0)
    return np.asarray((estimate.coef != 0) | later)


@lru_cache(maxsize=4)
def default_names(k: int) -> tuple[str, ...]:
    return tuple(f"x{index}" for index in range(k))


def read_estimate(
    message: Broadcast, names: Sequence[str] | None = None, recipe: Recipe | None = None
) -> Estimate:
    """`names` are those of an earlier message, for a sparse one that leaves them out."""
    dtype = wire_dtype(message.complex)
    coef = _array(message.coef, dtype)
    stderr = None if message.stderr is None else _array(message.stderr, REAL, len(coef))
    if isinstance(message, SparseBroadcast):
        support = _array(message.support, INDEX, len(coef))
        if support.max(initial=0) >= message.features:
            raise _misfit()
        coef = _scattered(coef, support, message.features, 0)
        stderr = None if stderr is None else _scattered(stderr, support, len(coef), np.nan)
    effect = None
    if message.effect is not None:
        support = coef.nonzero()[0]
        effect = _scattered(_array(message.effect, REAL, len(support)), support, len(coef), 0)
    names = message.names or list(names or ()) or default_names(len(coef))
    if len(names) != len(coef):
        raise _misfit()
    intercept = _array(message.intercept, dtype, 1).item()
    return Estimate(
        t=message.t,
        samples=message.samples,
        coef=coef,
        intercept=intercept,
        names=names,
        noise=message.noise,
        error=message.error,
        gap=message.gap,
        stderr=stderr,
        effect=effect,
        spread=message.spread,
        memory=message.memory,
        set_aside=message.set_aside or 0,
        recipe=recipe,
        transmitters=None if message.transmitters is None else _transmitters(message.transmitters),
        model=message.model or "",
        time=as_datetime(message.time),
    )


def _transmitters(data: bytes) -> tuple[Transmitter, ...]:
    rows = _array(data, np.dtype((REAL, len(Transmitter._fields))))
    if not np.isfinite(rows).all():
        raise _misfit()
    return tuple(map(Transmitter._make, rows.tolist()))


def _array(data: bytes, dtype: np.dtype[Any], count: int | None = None) -> Array:
    found, spare = divmod(len(data), dtype.itemsize)
    if spare or count not in (None, found):
        raise _misfit()
    return np.frombuffer(data, dtype).copy()


def _scattered(values: Array, support: Array, k: int, elsewhere: float) -> Array:
    whole = np.full(k, elsewhere, values.dtype)
    whole[support] = values
    return whole


def _misfit() -> ProtocolError:
    return ProtocolError("length", "wrong length: an estimate's arrays do not fit each other")
