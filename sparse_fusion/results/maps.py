"""A fitted power map: as text, as a table, and as a picture."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from power_map import Site, Transmitter
from power_map.locating import Map
from protocol.errors import printable
from protocol.estimate import Estimate
from sparse_fusion.views import transmitter_count, transmitter_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The colours run from the floor to this many dB above it, as on the page.
_RANGE = 40
_LABEL = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0}


class MapResult(NamedTuple):
    site: Site
    map: Map

    def summary(self, estimate: Estimate) -> str:
        fits = self.map.receivers
        lines = [
            f"{transmitter_count(self.map.transmitters)}, from {estimate.samples} readings "
            f"of {len(fits)} receiver{'s' * (len(fits) != 1)}",
            *(f"  {transmitter_line(each)}" for each in self.map.transmitters),
            *(
                f"{printable(name)} is left out: it reads {fit.power:.1f} dB, "
                f"where the map gives {fit.expected:.1f}"
                for name, fit in fits.items()
                if fit.broken
            ),
            f"the receivers' mean readings differ from the map by {self.map.misfit:.1f} dB RMS",
        ]
        return "\n".join(lines)

    def write_csv(self, path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([Transmitter._fields, *self.map.transmitters])

    def draw(self, path: Path) -> None:
        from matplotlib.figure import Figure

        grid, (transmitters, _, _, floor, _) = self.site.grid, self.map
        power = self.site.expected_power(transmitters, floor).reshape(grid.rows, grid.columns)
        (east, north), figure = grid.sides / 2, Figure(figsize=(8, 7), layout="compressed")
        axes, extent = figure.subplots(), (-east, east, -north, north)
        image = axes.imshow(
            power,
            "YlOrRd",
            vmin=floor,
            vmax=floor + _RANGE,
            origin="lower",
            extent=extent,
            interpolation="bilinear",
        )
        figure.colorbar(image, extend="max", label="power expected at a typical receiver, in dB")
        self._draw_receivers(axes)
        self._draw_transmitters(axes)
        axes.set(
            title=transmitter_count(transmitters),
            xlabel=f"metres east of {grid.lon:.5f}°",
            ylabel=f"metres north of {grid.lat:.5f}°",
        )
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.09), ncols=4, frameon=False)
        figure.savefig(path, dpi=120, bbox_inches="tight")

    def _draw_receivers(self, axes: "Axes") -> None:
        for broken, style, label in (False, "^", "receiver"), (True, "x", "left out"):
            if fits := [fit[:2] for fit in self.map.receivers.values() if fit.broken == broken]:
                axes.plot(*self.site.grid.metres(fits).T, style, color="#1d4fb0", label=label)

    def _draw_transmitters(self, axes: "Axes") -> None:
        from matplotlib.patches import Circle

        for number, (lat, lon, _, radius) in enumerate(self.map.transmitters, 1):
            east, north = np.ravel(self.site.grid.metres([lat, lon]))
            # A label that begins with an underscore stays out of the legend.
            again = "_" * (number > 1)
            axes.plot(east, north, "ko", markeredgecolor="white", label=f"{again}transmitter")
            label = f"{again}holds it nine times in ten"
            axes.add_artist(Circle((east, north), radius, fill=False, ls="--", label=label))
            axes.annotate(
                str(number), (east, north), (6, 6), textcoords="offset points", bbox=_LABEL
            )
