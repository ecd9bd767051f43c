"""Each figure as a PNG, and the numbers that it shows as a CSV of the same name."""

import csv
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparse_fusion.experiments.realisation import Curves, Results, mean

# Label, colour and line style. The colours stay apart under colour blindness.
_LOOKS = {
    "parallel": ("parallel", "black", "-"),
    "parallel_exact_step": ("parallel, exact step", "#d55e00", "--"),
    "sequential": ("sequential", "#0072b2", "-"),
    "lasso": ("exact lasso", "#d55e00", "--"),
    "rls": ("RLS", "#009e73", "-."),
    "nonzero": ("a nonzero element", "black", "-"),
    "zero": ("a zero element", "#0072b2", "-"),
}
_TIME, _SQUARE_ERROR = "time instance t", "relative square error"


def save_figures(results: Results, folder: Path) -> None:
    # Each draws a figure from all realisations, and returns the curves that it shows.
    painters: dict[str, Callable[[Figure, Curves], Curves]] = {
        "objective-error": partial(_means, "The objective", "relative objective error", "log"),
        "square-error": partial(_means, "The estimate", _SQUARE_ERROR, "log"),
        "signal": _signal,
        "step-size-error": _step_sizes,
        "weight-factor": partial(_means, "Weighted penalty", "weight factor", "linear"),
        "tracking-error": _tracking,
    }
    for number, (name, paint) in enumerate(painters.items(), 1):
        figure, path = Figure(figsize=(6.4, 4), layout="constrained"), folder / f"{number}-{name}"
        shown = paint(figure, results[name])
        figure.savefig(path.with_suffix(".png"), dpi=100)
        rows = np.column_stack(list(shown.values())).tolist()
        header = ["k" if name == "signal" else "t", *shown]
        save_table(path.with_suffix(".csv"), header, ([i, *row] for i, row in enumerate(rows, 1)))


def save_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])


def _means(title: str, label: str, scale: str, figure: Figure, curves: Curves) -> Curves:
    axes, means = figure.subplots(), {name: mean(rows) for name, rows in curves.items()}
    _lines(axes, means)
    axes.set(title=f"{title}, mean of {_count(curves)}", ylabel=label, yscale=scale)
    axes.legend()
    return means


def _tracking(figure: Figure, curves: Curves) -> Curves:
    """The sequential method diverges in some realisations, so the mean alone shows little."""
    figure.suptitle(f"A time-varying signal, {_count(curves)}")
    left, right = figure.subplots(1, 2)
    means = {name: mean(rows) for name, rows in curves.items()}
    medians = {name: np.median(rows, axis=0) for name, rows in curves.items()}
    _lines(left, means)
    _lines(right, medians)
    left.set(title="mean", ylabel=_SQUARE_ERROR, yscale="log")
    right.set(title="median", ylim=(0, None))
    right.legend(loc="lower right")
    return means | {f"{name}_median": values for name, values in medians.items()}


def _signal(figure: Figure, curves: Curves) -> Curves:
    truth, estimate = curves["truth"][0], curves["parallel"][0]
    axes, k = figure.subplots(), np.arange(1, len(truth) + 1)
    axes.vlines(k, 0, truth, color="#0072b2", lw=0.8)
    axes.plot(k, truth, "o", color="#0072b2", fillstyle="none", label="true signal")
    axes.plot(k, estimate, ".", color="black", markersize=4, label="parallel")
    axes.set(title="The estimate at t = 1000, one realisation", xlabel="element k", ylabel="value")
    axes.legend()
    return {"truth": truth, "parallel": estimate}


def _step_sizes(figure: Figure, curves: Curves) -> Curves:
    figure.suptitle("Simplified against exact step size, one realisation")
    first = {name: rows[0] for name, rows in curves.items()}
    for axes, (name, errors) in zip(figure.subplots(2, sharex=True), first.items(), strict=True):
        axes.axhspan(-5, 5, color="#0072b2", alpha=0.15, label="within 5 %")
        axes.plot(np.arange(1, len(errors) + 1), errors, ".", color="black", markersize=3)
        axes.set(ylabel=f"error in %, μ = {name.removeprefix('mu_')}/t")
    axes.set(xlabel=_TIME)
    axes.legend()
    return first


def _lines(axes: Axes, curves: Curves) -> None:
    for name, values in curves.items():
        label, colour, style = _LOOKS[name]
        axes.plot(np.arange(1, len(values) + 1), values, style, color=colour, label=label, lw=1.3)
    axes.set(xlabel=_TIME)
    axes.grid(alpha=0.3)


def _count(curves: Curves) -> str:
    return f"{len(next(iter(curves.values())))} realisations"
