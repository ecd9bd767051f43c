"""The online parallel lasso."""

import json
import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fusion_arrays.outlook import Outlook
from fusion_arrays.reading import Data
from fusion_arrays.samples import Samples
from fusion_arrays.spread import Spread
from online_lasso.auto.engine import AutoEngine
from online_lasso.engine import Details, Engine, Trace, new_details, new_trace
from online_lasso.estimator import Estimator
from online_lasso.guard.labels import SensorReport
from online_lasso.header import read_header, stored_names
from online_lasso.kernels.jit import Array
from online_lasso.paper.engine import PaperEngine
from online_lasso.settings import Settings
from online_lasso.state import STATE_VERSION, plain_views
from online_lasso.tracking.engine import TrackingEngine
from online_lasso.tracking.recording.engine import RecordingEngine
from online_lasso.tracking.upgrade import was_recording
from online_lasso.watchdog.engine import WatchedEngine
from online_lasso.watchdog.losses import Restoration


class OnlineLasso(Estimator):
    """A recursive estimate of a sparse x in y = g·x + noise, with nothing to tune.

    It chooses which columns matter from the stream, fits an intercept, and works in any units.
    This is called auto mode; `OnlineLasso.paper` makes the paper's method instead. Feed it with
    `update`, `update_many` or `trace`, and use it with `predict`. One update, which may hold
    several samples, is called an instance. Memory and the work for a sample grow as K².

    Parameters
    ----------
    k : int
        K, the length of g and of x.
    forgetting : float or "auto"
        A factor above 0 and at most 1, which multiplies the weight of earlier samples at each
        instance. With "auto" the model learns whether x moves, how fast, and which parts do.
    nonnegative : bool
        Keep every coefficient at 0 or above.
    dtype : {float, complex}
        The type of the samples.
    intercept : bool
        Fit a constant term.
    guard : bool
        Set outliers and broken sensors aside, weigh sensors by their noise, and replace a model
        that a fault has spoilt even so. Without the guard all samples count alike.
    signal : bool
        Say that g is a delay line of a sound recording, and y its echo. A second voice in y is
        then left in the residual, where `forgetting="auto"` would otherwise learn to predict it.

    Attributes
    ----------
    coef_, stderr_ : ndarray of shape (K,)
        The estimate of x, and each coefficient's standard error.
    intercept_ : float or complex
        The constant term.
    names_ : tuple of str, or None
        The columns of g, once a frame, a Series or a dict has named them.
    t : int
        The instances applied.
    noise_, error_ : float
        The estimated standard deviation of the noise, and the running root mean square error of
        predicting each sample before it was used.

    Examples
    --------
    >>> model = OnlineLasso(3)
    >>> G = np.random.default_rng(0).standard_normal((50, 3))
    >>> model.update_many(G, 2 * G[:, 1] + 5)
    >>> model.coef_.round(6), round(model.intercept_, 6)
    (array([0., 2., 0.]), 5.0)
    >>> model.predict([[0, 1, 0], [7, 2, 7]]).round(6)
    array([7., 9.])
    """

    def __init__(
        self,
        k: int,
        forgetting: float | Literal["auto"] = 1.0,
        nonnegative: bool = False,
        dtype: DTypeLike = float,
        *,
        intercept: bool = True,
        guard: bool = True,
        signal: bool = False,
    ) -> None:
        settings = Settings(
            forgetting=forgetting,
            nonnegative=nonnegative,
            intercept=intercept,
            guard=guard,
            signal=signal,
        )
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

        Each instance takes one parallel step on ½xᴴGx − Re bᴴx + μ‖x‖₁. There G and b are the
        means of RᴴR and Rᴴy over n instances, and R holds an instance's rows g.

        Parameters
        ----------
        k : int
            K, the length of g and of x.
        mu_scale, mu_decay : float
            The penalty is μ = mu_scale / n^mu_decay. `mu_scale` defaults to √K.
        proximal : float
            The paper's c, which pulls each element's best response towards its present value.
        forgetting : float
            Multiplies the weight of earlier samples, and n, at each instance.
        nonnegative : bool
            Keep every coefficient at 0 or above.
        weighted : bool
            Lift the penalty from the elements that recursive least squares finds large.
        dtype : {float, complex}
            The type of the samples.
        exact_step : bool
            Minimise the objective itself along the direction, and not its upper bound.

        Returns
        -------
        OnlineLasso
            It has no guard and no error bars.

        Examples
        --------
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
        """Make a model of either mode from options that were chosen before K was known.

        Parameters
        ----------
        k : int
            K, the length of g and of x.
        settings : Settings
            The mode and its options.
        dtype : {float, complex}
            The type of the samples.

        Returns
        -------
        OnlineLasso

        Examples
        --------
        >>> OnlineLasso.from_settings(2, Settings(mode="paper")).coef_
        array([0., 0.])
        """
        model = cls.__new__(cls)
        model._start(k, settings, dtype)
        return model

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        """Restore a model, to continue bit for bit.

        Parameters
        ----------
        state : mapping of str to ndarray
            What `export_state` gave, in this or an earlier release, or its `numpy.load`.

        Returns
        -------
        OnlineLasso
        """
        with read_header(state) as header:
            options = {"signal": was_recording(state)} | header["settings"]
            model = cls.from_settings(header["k"], Settings(**options), header["dtype"])
        model._names = stored_names(header.get("names"), model._k)
        model._engine.restore(state, header["version"])
        return model

    @property
    def stderr_(self) -> Array:
        """Each coefficient's standard error, shape (K,). Only auto mode has it.

        For a coefficient that is 0, it is what that would be if the column were fitted too.
        """
        if (details := self.details()) is None:
            raise AttributeError("stderr_ needs auto mode: paper mode has no error bars")
        return np.asarray(details.stderr[0])

    @property
    def set_aside_(self) -> int:
        """How many samples the guard has left out, or the watchdog has dropped."""
        return int(details.set_aside[0]) if (details := self.details()) else 0

    @property
    def restorations_(self) -> tuple[Restoration, ...]:
        """The latest 16 times that the watchdog has replaced a spoilt model, oldest first."""
        return self._engine.restorations

    @property
    def moves_(self) -> bool:
        """Whether auto mode has seen x move further than it follows."""
        return self._engine.moves

    @property
    def jumps_(self) -> int:
        """How many jumps of x `forgetting="auto"` has found."""
        return self._engine.jumps

    def details(self) -> Details | None:
        """Auto mode's present details, as a trace of one instance would have them."""
        return self._engine.details()

    def detailed_trace(
        self,
        G: Data,
        y: Data,
        sizes: ArrayLike | None = None,
        sensors: Any = None,
        *,
        weight: Data = None,
    ) -> tuple[Trace, Details | None]:
        """Do as `trace`, and in auto mode return each instance's error bars and verdicts too.

        Parameters
        ----------
        G, y, sizes, sensors, weight
            As for `trace`.

        Returns
        -------
        trace : Trace
            The estimate after each of the T instances.
        details : Details or None
            It has `stderr` and `effect` (T, K); `spread`, `memory` and `set_aside` (T,); and
            `verdicts` (samples,), which is 0 for a sample that the guard let in.

        Examples
        --------
        >>> G = np.random.default_rng(0).standard_normal((50, 3))
        >>> trace, details = OnlineLasso(3).detailed_trace(G, 2 * G[:, 1])
        >>> details.stderr.shape
        (50, 3)
        """
        batch, counts = self._instances(Samples(G, y, weight, sensors), sizes)
        shape = len(counts), len(batch.samples.y), self._k
        trace = new_trace(*shape, self._dtype)
        details = new_details(*shape) if self._engine.detailed else None
        self._advance(batch, counts, trace, details)
        return trace, details

    def spread(self) -> Spread | None:
        """All that auto mode's `predict` needs for `return_std`, to be kept with an estimate."""
        return self._engine.spread()

    def outlook(self) -> Outlook | None:
        """All that `predict` needs for `ahead` and `sensors`, to be kept with an estimate."""
        return self._engine.outlook()

    def sensor_reports(self, sensors: Iterable[Hashable] = (None,)) -> dict[Any, SensorReport]:
        """What the guard knows of some sensors.

        Parameters
        ----------
        sensors : iterable of labels
            As given to `update`. The rows that came with no label are those of `None`.

        Returns
        -------
        dict of label to SensorReport
            For each that the guard knows: its `samples`, those `set_aside` by cause, the cause
            for which it is `left_out` or None, its `noise`, its `weight`, and its `offset`: how
            much higher it reads than the others.

        Examples
        --------
        >>> random = np.random.default_rng(0)
        >>> G, noise = random.standard_normal((200, 2, 3)), random.normal(0, 0.1, (200, 2))
        >>> model = OnlineLasso(3)
        >>> model.update_many(G, 2 * G[..., 1] + noise, sensors=["roof", "wall"])
        >>> report = model.sensor_reports(["roof"])["roof"]
        >>> report.samples, round(report.noise, 1)
        (200, 0.1)
        """
        return self._engine.sensor_reports(sensors)

    def with_settings(self, settings: Settings, *, copy: bool = True) -> Self:
        """A copy that keeps what was learnt, and goes on with another forgetting or guard.

        Parameters
        ----------
        settings : Settings
            They may differ from the model's in `forgetting` and `guard` only. A model of a
            recording stays one, whether or not they say `signal`.
        copy : bool
            If false, the model itself changes, which needs no room for a second matrix.

        Returns
        -------
        OnlineLasso

        Examples
        --------
        >>> model = OnlineLasso(2)
        >>> model.update([1, 0], 3)
        >>> model.with_settings(Settings(forgetting=0.99)).t
        1
        """
        own = self._settings
        settings = settings.for_recording() if own.signal else settings
        if replace(settings, forgetting=own.forgetting, guard=own.guard) != own:
            raise ValueError("only forgetting and guard can change once a model is made")
        model = self.from_state(self.export_state(copy=False)) if copy else self
        before, model._settings = model._engine, settings
        if settings != own:
            engine = model._engine = model._new_engine()
            if before.t:
                engine.take_over(before, settings)
        return model

    def export_state(self, *, copy: bool = True) -> dict[str, Array]:
        """Return the whole state as plain arrays, which `numpy.savez` stores without pickle.

        Parameters
        ----------
        copy : bool
            If false, the arrays are the model's own, and change with its next update.

        Returns
        -------
        dict of str to ndarray

        Examples
        --------
        >>> model = OnlineLasso(2)
        >>> model.update([1, 0], 3)
        >>> OnlineLasso.from_state(model.export_state()).t
        1
        """
        views = plain_views(self._engine.arrays())
        return {"header": self._header()} | {
            name: view.copy() if copy else view for name, view in views.items()
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_state, (self.export_state(copy=False),)

    def _header(self) -> Array:
        header = {
            "version": STATE_VERSION,
            "k": self._k,
            "dtype": self._dtype.name,
            "settings": asdict(self._settings),
        }
        if self._names is not None:
            header["names"] = self._names
        return np.array(json.dumps(header))

    def _new_engine(self) -> Engine:
        shape = self._k, self._dtype, self._settings
        if self._settings.mode == "paper":
            return PaperEngine(*shape)
        return WatchedEngine(partial(_auto_engine, *shape), self._settings)


def _auto_engine(k: int, dtype: np.dtype[Any], settings: Settings) -> AutoEngine:
    following = RecordingEngine if settings.signal else TrackingEngine
    return (following if settings.tracks else AutoEngine)(k, dtype, settings)
