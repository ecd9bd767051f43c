"""Drawing a fit's coefficients, and its error along the run."""

import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fusion_center.monitoring.score import Score
from protocol.arrays import Array
from protocol.errors import printable
from protocol.estimate import Estimate
from sparse_fusion import digits
from sparse_fusion.views import importance, ranked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (".png", ".svg", ".pdf")
_MOST_BARS = 40
_95 = 1.96  # standard errors
_WHISKERS: dict[str, Any] = {"ecolor": "black", "elinewidth": 1}


def check_installed() -> None:
    if find_spec("matplotlib") is None:
        raise ValueError("--plot needs an extra: pip install 'sparse-fusion[plot]'")


def draw(path: Path, estimate: Estimate, score: Score) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # The font may lack the script of a name. An SVG keeps it as text, for the viewer to draw.
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=(9, 8), layout="constrained")
        above, below = figure.subplots(2, height_ratios=(5, 2))
        _coefficients(above, estimate)
        samples, errors = score.curve()
        below.plot(samples, errors, linewidth=1)
        below.set(title="One-step-ahead error", xlabel="sample", ylabel="RMS")
        below.set_yscale("log" if errors.min() > 0 else "linear")
        figure.savefig(path, dpi=120)


def _coefficients(axes: "Axes", estimate: Estimate) -> None:
    coef, k = estimate.coef, len(estimate.coef)
    axes.set_title(f"{np.count_nonzero(coef)} of {k} coefficients are nonzero")
    values, label = (np.abs(coef), "magnitude") if coef.dtype.kind == "c" else (coef, "coefficient")
    reach = None
    if estimate.stderr is not None:
        reach = np.where((coef != 0) & np.isfinite(estimate.stderr), _95 * estimate.stderr, np.nan)
    if k <= _MOST_BARS:
        _bars(axes, estimate, values, reach, label)
        return
    nonzero, ticks = np.flatnonzero(coef), range(0, k, k // 8)
    axes.vlines(nonzero, 0, values[nonzero], linewidth=1)
    axes.plot(nonzero, values[nonzero], ".")
    if reach is not None:
        axes.errorbar(nonzero, values[nonzero], reach[nonzero], fmt="none", **_WHISKERS)
        label += ", with its 95 % interval"
    names = [printable(estimate.names[i], 30) for i in ticks]
    axes.set_xticks(ticks, names, parse_math=False, rotation=30, ha="right")
    axes.axhline(0, color="black", linewidth=0.5)
    axes.set(xlim=(-1, k), ylabel=label)


def _bars(axes: "Axes", estimate: Estimate, values: Array, reach: Array | None, label: str) -> None:
    """A bar is as long as its effect on y, if that is known, so that units do not decide."""
    order, scale = list(range(len(values))), np.ones(len(values))
    if estimate.effect is not None:
        order = ranked(estimate) + np.flatnonzero(values == 0).tolist()
        np.divide(importance(estimate), np.abs(values), out=scale, where=values != 0)
        label = f"effect on y: {label} × the column's standard deviation, with its 95 % interval"
    whiskers = None if reach is None else np.nan_to_num(reach * scale)[order]
    bars = axes.barh(range(len(order)), (values * scale)[order], xerr=whiskers, error_kw=_WHISKERS)
    texts = [" ".join(digits.coefficient(estimate, k)).strip() if values[k] else "0" for k in order]
    axes.bar_label(bars, texts, padding=3)
    names = [printable(estimate.names[k], 30) for k in order]
    axes.set_yticks(range(len(order)), names, parse_math=False)
    axes.axvline(0, color="black", linewidth=0.5)
    axes.use_sticky_edges = False
    axes.margins(x=0.3, y=0.02)
    axes.invert_yaxis()
    axes.set_xlabel(label)
