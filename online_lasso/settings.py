"""The options of an `OnlineLasso`, apart from the shape of its data."""

import math
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

_PAPER_ONLY = ("mu_scale", "mu_decay", "proximal", "weighted", "exact_step")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of an `OnlineLasso`, apart from K, which a center learns from its first sample.

    Parameters
    ----------
    mode : {"auto", "paper"}
        Auto mode tunes itself. Paper mode is the paper's Algorithm 1.
    forgetting : float or "auto"
        Multiplies the weight of earlier samples at each instance. "auto" needs auto mode.
    nonnegative : bool
        Keep every coefficient at 0 or above.
    intercept, guard, signal : bool
        As for `OnlineLasso`. Paper mode has none of them.
    mu_scale, mu_decay, proximal, weighted, exact_step
        As for `OnlineLasso.paper`, and for paper mode only.

    Raises
    ------
    ValueError
        For a value out of range, or options that do not go together.

    Examples
    --------
    >>> Settings(forgetting="auto").tracks
    True
    >>> Settings(mu_scale=2)
    Traceback (most recent call last):
    ValueError: mu_scale belongs to paper mode: auto mode tunes itself
    """

    mode: str = "auto"
    forgetting: Any = 1.0
    nonnegative: bool = False
    intercept: bool = True
    guard: bool = True
    signal: bool = False
    mu_scale: float | None = None
    mu_decay: float = 1.0
    proximal: float = 1e-6
    weighted: bool = False
    exact_step: bool = False

    def __post_init__(self) -> None:
        if self.mode not in ("auto", "paper"):
            raise ValueError(f"mode must be 'auto' or 'paper', not {self.mode!r}")
        if isinstance(self.forgetting, str) and not self.tracks:
            raise ValueError(f"forgetting must be a number or 'auto', not {self.forgetting!r}")
        if self.tracks and self.mode == "paper":
            raise ValueError(
                "forgetting 'auto' needs auto mode, which measures its own errors: paper mode "
                "and the baselines take a factor, such as 0.99"
            )
        for name in ("forgetting", "mu_scale", "mu_decay", "proximal"):
            value = getattr(self, name)
            if (name == "mu_scale" and value is None) or (name == "forgetting" and self.tracks):
                continue
            if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
                raise ValueError(f"{name} must be a finite number, 0 or more, not {value!r}")
            object.__setattr__(self, name, float(value))
        if not (self.tracks or 0 < self.forgetting <= 1):
            raise ValueError(f"forgetting must be above 0 and at most 1, not {self.forgetting}")
        for name in ("nonnegative", "intercept", "guard", "signal", "weighted", "exact_step"):
            object.__setattr__(self, name, bool(getattr(self, name)))
        if self.mode == "paper":
            if self.signal:
                raise ValueError("signal needs auto mode: paper mode treats all streams alike")
            object.__setattr__(self, "intercept", False)
            object.__setattr__(self, "guard", False)
            return
        for field in fields(self):
            if field.name in _PAPER_ONLY and getattr(self, field.name) != field.default:
                raise ValueError(f"{field.name} belongs to paper mode: auto mode tunes itself")

    @property
    def tracks(self) -> bool:
        """Whether forgetting is "auto"."""
        return isinstance(self.forgetting, str) and self.forgetting == "auto"

    def for_recording(self) -> "Settings":
        """The same options for samples that are known to be sound, if the mode has a use for it."""
        return replace(self, signal=self.mode == "auto")

    def advice(self) -> str | None:
        """A warning about options that work, but not as the user may hope."""
        if self.weighted and self.mu_decay >= 0.5:
            return (
                "a weighted penalty finds the true support only with mu_decay below 0.5, "
                f"not {self.mu_decay:g}"
            )
        return None
