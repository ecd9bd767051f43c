"""Drawing a fit's coefficients, and its error along the run."""

import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fusion_center.monitoring.score import Score
from protocol.errors import printable
from protocol.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (".png", ".svg", ".pdf")
_MOST_BARS = 40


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
    values, label = (np.abs(coef), "magnitude") if coef.dtype.kind == "c" else (coef, "coefficient")
    names = [printable(name, 30) for name in estimate.names]
    axes.set_title(f"{np.count_nonzero(coef)} of {k} coefficients are nonzero")
    if k <= _MOST_BARS:
        axes.bar_label(axes.barh(range(k), values), fmt="%.4g", padding=3)
        axes.set_yticks(range(k), names, parse_math=False)
        axes.axvline(0, color="black", linewidth=0.5)
        axes.use_sticky_edges = False
        axes.margins(x=0.15, y=0.02)
        axes.invert_yaxis()
        axes.set_xlabel(label)
    else:
        nonzero, ticks = np.flatnonzero(coef), range(0, k, k // 8)
        axes.vlines(nonzero, 0, values[nonzero], linewidth=1)
        axes.plot(nonzero, values[nonzero], ".")
        axes.set_xticks(ticks, [names[i] for i in ticks], parse_math=False, rotation=30, ha="right")
        axes.axhline(0, color="black", linewidth=0.5)
        axes.set(xlim=(-1, k), ylabel=label)
