"""What a run's samples show of its sensors and of x, as events. A center and `fit` share it.

The events follow from the samples alone, however those were batched.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fusion_center.monitoring import screening, wording
from fusion_center.monitoring.events import FLAGS
from fusion_center.monitoring.recent import Recent
from fusion_center.update import Update
from fusion_store.events import Event
from online_lasso.guard.labels import SensorReport
from online_lasso.guard.state import CAUSES, USED, WILD_G, lengthened
from protocol.arrays import Array

_VERDICTS = {cause: verdict for verdict, cause in CAUSES.items()}
# An event, after the index of the sample that it came with.
_Placed = tuple[int, str | None, str, str]


class Standing(NamedTuple):
    """How a sensor stands, over the whole run."""

    samples: int = 0
    time: float = math.nan  # of its latest sample
    residual: float | None = None
    bias: float | None = None
    left_out: str | None = None  # the cause
    outweighed: float = 0.0  # by what factor while it is noisy
    reading: int = 0  # -1 while it reads low, and 1 while it reads high

    @property
    def flagged(self) -> bool:
        return bool(self.left_out or self.outweighed or self.reading)

    @property
    def reads(self) -> str | None:
        return {-1: "low", 1: "high"}.get(self.reading)

    @property
    def why_flagged(self) -> list[str]:
        """The gravest reason first."""
        reasons = [
            self.left_out and wording.why_left_out(self.left_out),
            self.reading and wording.how_it_reads(self.reading, self.bias),
            self.outweighed and not self.left_out and wording.how_noisy(self.outweighed),
        ]
        return [reason for reason in reasons if isinstance(reason, str)]


class Findings:
    def __init__(
        self, model: str = "", tolerance: float | None = None, recent: Recent | None = None
    ) -> None:
        self.model, self._tolerance, self._recent = model, float(tolerance or math.inf), recent
        self.slots: dict[str, int] = {}
        self.moves = self._advised = False
        self.jumps: int | None = None  # unknown before an update
        self._restorations = 0
        self._free: list[int] = []
        self._sensors, self._scratch = np.zeros(0, screening.SENSOR), np.zeros(0)
        self._totals, self._window = (
            np.zeros(1, screening.TOTALS),
            np.zeros(screening.WINDOW, np.int32),
        )
        # Of the estimate that predicts the next samples: x with the intercept last, and the spread.
        self._before: Array = np.zeros(0)
        self.means: Array = np.zeros(0)  # of g, lately
        self._spread = math.nan

    def observe(self, update: Update) -> list[Event]:
        samples = self._read(update)
        found = [*self._of_sensors(samples, update), *self._of_x(update)]
        if update.details is None:
            found += self._of_reports(update.reports, len(samples) - 1)
        found.sort(key=lambda placed: placed[0])
        if self._recent is not None:
            flagged = [n for n, _, kind, _ in found if kind in FLAGS]
            self._recent.file(samples, len(self._sensors), flagged)
        return [
            Event(float(samples[n]["time"]), self.model, sensor, kind, text, int(samples[n]["t"]))
            for n, sensor, kind, text in found
        ]

    def standing(self, sensor: str) -> Standing:
        if (slot := self.slots.get(sensor)) is None:
            return Standing()
        own, totals = _as_dict(self._sensors[slot]), self._totals[0]
        scale = max(own["recent"], own["usual"])
        known = own["compared"] >= screening.BIASED and totals["peers"] > 1 and scale > 0
        return Standing(
            own["samples"],
            own["time"],
            math.sqrt(own["square"]) if own["count"] else None,
            float(own["error"] - totals["median"]) / scale if known else None,
            CAUSES.get(own["left_out"]),
            own["outweighed"],
            own["reading"],
        )

    def shares(self) -> tuple[float, bool, bool]:
        """The share of recent samples that was set aside, and whether that is too many.

        The last says whether it is too many even without those of faulty sensors.
        """
        totals = _as_dict(self._totals[0])
        size = min(totals["samples"], screening.WINDOW)
        most = screening.TOO_MANY * size if size >= screening.FEWEST else math.inf
        aside = totals["set_aside"]
        return aside / max(size, 1), aside > most, totals["unexplained"] > most

    def adopt(self, counts: Mapping[str, int]) -> None:
        """Take how many samples each sensor has had before."""
        for sensor, count in counts.items():
            slot = self._slot(sensor)
            self._sensors[slot]["samples"] = count

    def forget(self, sensor: str) -> None:
        if (slot := self.slots.pop(sensor, None)) is not None:
            self._free.append(slot)
            self._sensors[slot] = 0

    def export_state(self) -> dict[str, Any]:
        """As plain data."""
        return {
            "slots": dict(self.slots),
            "fields": screening.SENSOR.names,
            "sensors": self._sensors.tolist(),
            "totals": _as_dict(self._totals[0]),
            "window": self._window.astype("<i4").tobytes() if self._window.any() else None,
            "dtype": self._before.dtype.str,
            "before": self._before.tobytes(),
            "means": self.means.tobytes(),
            "spread": self._spread,
            "moves": self.moves,
            "advised": self._advised,
            "jumps": self.jumps,
            "restorations": self._restorations,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self._grow(len(state["sensors"]))
        self._sensors[list(state["fields"])] = list(map(tuple, state["sensors"]))
        self.slots = dict(state["slots"])
        self._free = sorted(set(self._free) - set(self.slots.values()))
        self._totals[list(state["totals"])] = tuple(state["totals"].values())
        if state["window"]:
            self._window[:] = np.frombuffer(state["window"], "<i4")
        self._before = np.frombuffer(state["before"], state["dtype"]).copy()
        self.means = np.frombuffer(state["means"], state["dtype"]).copy()
        self._spread, self.moves, self.jumps = state["spread"], state["moves"], state["jumps"]
        self._advised = state["advised"]
        self._restorations = state["restorations"]

    def _read(self, update: Update) -> Array:
        """A record of each sample."""
        applied, estimates, details = update.applied, update.estimates, update.details
        samples = np.empty(len(applied.y), screening.SAMPLE)
        ends = estimates.samples - (estimates.samples[-1] - len(samples))
        samples["slot"] = self._slots_of(applied.sensor.tolist())
        samples["time"] = math.nan if applied.time is None else applied.time
        if details is None:
            samples[["spread", "left_out", "weight"]] = math.nan, screening.UNSAID, 1
            samples["verdict"] = np.where(update.usable, USED, WILD_G)
        else:
            spreads = np.concatenate([[self._spread], details.spread])
            sizes = ends.copy()
            sizes[1:] -= ends[:-1]
            samples["spread"], self._spread = spreads[:-1].repeat(sizes), float(spreads[-1])
            samples["verdict"], samples["left_out"] = details.verdicts, details.left_out
            samples["weight"] = details.weights
        dtype, k = applied.y.dtype, applied.g.shape[1]
        if len(self.means) != k:
            self._before, self.means = np.full(k + 1, math.nan, dtype), np.zeros(k, dtype)
        # A map's x predicts no y from a g.
        coef = estimates.coef if estimates.transmitters is None else np.full((1, k), math.nan)
        given = applied.g, applied.y, update.residuals, coef, estimates.intercept
        arrays = [np.ascontiguousarray(array, dtype) for array in given]
        screening.predictor(dtype)(
            samples, ends, int(estimates.t[0]), *arrays, self._before, self.means
        )
        return samples

    def _of_sensors(self, samples: Array, update: Update) -> Iterator[_Placed]:
        n, totals, state = 0, self._totals[0], (self._sensors, self._totals, self._window)
        while n < len(samples):
            n = screening.counter()(samples, n, *state, self._scratch, self._tolerance)
            if not (changes := totals["changes"]):
                continue
            sensor = update.applied.sensor[n - 1]
            own, spell = self.standing(sensor), int(self._sensors[self.slots[sensor]]["spell"])
            if changes & screening.LEFT_OUT:
                yield n - 1, sensor, *wording.left_out(sensor, own.left_out, spell)
            if changes & screening.NOISY:
                yield n - 1, sensor, *wording.noise(sensor, own.outweighed)
            if changes & screening.READING:
                said = wording.reading(sensor, own.reading, self._tolerance, own.samples)
                yield n - 1, sensor, *said
            if changes & screening.SHARE:
                number = int(update.samples[-1]) - len(samples) + n
                size = min(int(totals["samples"]), screening.WINDOW)
                share, too_many, unexplained = self.shares()
                blames_guard = unexplained and update.details is not None
                yield n - 1, None, *wording.share(share, too_many, blames_guard, size, number)

    def _of_reports(self, reports: Mapping[str, SensorReport], last: int) -> Iterator[_Placed]:
        """A map says who is left out only after an update, and also of those not in it."""
        for sensor, report in reports.items():
            slot, verdict = self._slot(sensor), _VERDICTS.get(report.left_out or "", USED)
            if (own := self._sensors[slot])["left_out"] != verdict:
                yield last, sensor, *wording.left_out(sensor, report.left_out, int(own["spell"]))
                own["left_out"], own["spell"] = verdict, 0

    def _of_x(self, update: Update) -> Iterator[_Placed]:
        """Each comes with the last sample of its instance."""
        details, estimates = update.details, update.estimates
        if details is None:
            if update.moves != self.moves:
                yield len(update.residuals) - 1, None, *wording.moving_on_map(update.moves)
            self.jumps, self.moves = 0, update.moves
            return
        if self.jumps is None:
            # Of a state that was stored without findings, the earlier jumps are no news.
            self.jumps = int(details.jumps[0])
        restorations = [r for r in update.restorations if r.number > self._restorations]
        moved = np.count_nonzero(details.moves) != self.moves * len(details.moves)
        if not restorations and details.jumps[-1] == self.jumps and not moved:
            return
        lasts = estimates.samples - (estimates.samples[-1] - len(update.residuals) + 1)
        for restoration in restorations:
            at = estimates.t.searchsorted(restoration.t)
            yield lasts[at], None, "restored", str(restoration)
            self._restorations = restoration.number
        for at in np.flatnonzero(np.diff(details.jumps, prepend=self.jumps) > 0):
            yield lasts[at], None, *wording.jump(estimates.samples[at], details.jumps[at])
        for at in np.flatnonzero(np.diff(details.moves, prepend=self.moves)):
            yield lasts[at], None, *wording.moving(details.moves[at], self._advised)
            self._advised = True
        self.jumps, self.moves = int(details.jumps[-1]), bool(details.moves[-1])

    def _slots_of(self, sensors: Sequence[str]) -> Array:
        try:
            return np.fromiter(map(self.slots.__getitem__, sensors), np.int64, len(sensors))
        except KeyError:
            return np.fromiter(map(self._slot, sensors), np.int64, len(sensors))

    def _slot(self, sensor: str) -> int:
        if sensor not in self.slots:
            if not self._free:
                self._grow(1 + len(self._sensors) * 5 // 4)
            slot = self.slots[sensor] = self._free.pop()
            self._sensors[slot]["time"] = math.nan
            if self._recent is not None:
                self._recent.clear(slot)
        return self.slots[sensor]

    def _grow(self, size: int) -> None:
        self._free += range(size - 1, len(self._sensors) - 1, -1)
        self._sensors, self._scratch = lengthened(self._sensors, size), np.zeros(size)


def _as_dict(record: Any) -> dict[str, Any]:
    return dict(zip(record.dtype.names, record.item(), strict=True))
