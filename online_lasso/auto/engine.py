"""The engine behind `OnlineLasso(k)`."""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import nullcontext
from functools import cached_property
from typing import Any

import numpy as np

from fusion_arrays.outlook import Outlook
from fusion_arrays.samples import Samples as Given
from fusion_arrays.spread import Spread
from online_lasso.auto import upgrade
from online_lasso.auto.spread import spread_of
from online_lasso.auto.state import (
    BATCH,
    LARGE,
    STRICT,
    clear,
    new_model,
    set_options,
    stored_arrays,
    with_room,
)
from online_lasso.auto.update import look_back, run
from online_lasso.engine import Details, Engine, Record, Trace, new_details, new_record, new_trace
from online_lasso.guard import state as guard_state
from online_lasso.guard import upgrade as guard_upgrade
from online_lasso.guard.labels import SensorReport, sensor_reports
from online_lasso.guard.review import EarlySamples, Hindsight
from online_lasso.guard.roster import Roster
from online_lasso.guard.state import Samples, new_notes
from online_lasso.kernels.jit import Array, bind
from online_lasso.kernels.threads import Folder, parts_for, thread_count
from online_lasso.settings import Settings
from online_lasso.state import (
    Changes,
    check_ranges,
    fill,
    plain_views,
    stored_length,
    with_new_names,
)

# The arrays that a state of version 2 lacks, or has in another form, start so.
_NEWER_THAN_2 = "guard.", "early.", "tracker."
# The share of the samples that are learnt again before the first subset search.
_UNSEARCHED = 0.7


class AutoEngine(Engine):
    detailed = True
    # Arrays whose lengths follow from the counts in the others.
    _sized: tuple[str, ...] = ("guard.sensors", "guard.verdicts", "triangle", "previous")
    _since_3: tuple[Changes, ...] = upgrade.SINCE_3, guard_upgrade.SINCE_3

    def __init__(self, k: int, dtype: np.dtype[Any], settings: Settings) -> None:
        self.model, self._settings = new_model(k, dtype, settings), settings
        self._early = EarlySamples(k, dtype, keeping=settings.guard, signal=settings.signal)
        self._no_record = new_record(new_trace(0, 0, k, dtype), None)
        self._is_large = parts_for(k) > 1
        self._one, self._roster = new_notes(1, dtype), Roster(self.model.guard)
        self._is_lone = False  # whether all samples so far came with no sensor's label

    @property
    def coef(self) -> Array:
        return self.model.estimates[self.model.totals["chosen"][0], :-1]

    @property
    def intercept(self) -> complex:
        value: complex = self.model.intercept[0]
        return value

    @property
    def t(self) -> int:
        return int(self.model.totals["t"][0])

    @property
    def moves(self) -> bool:
        """Whether x has been seen to move."""
        return bool(self.model.totals["moves"][0])

    @property
    def samples(self) -> int:
        """How many it has been given."""
        return int(self.model.guard.totals["clock"][0])

    @property
    def stated_variance(self) -> float:
        """Of a new y about a typical prediction, for a sample of weight 1."""
        totals, spread = self.model.guard.totals[0], float(self.details().spread[0])
        return spread * spread * float(totals["prior"] * totals["unit"])

    def advance(
        self,
        given: Given,
        sizes: Array,
        trace: Trace | None,
        details: Details | None = None,
    ) -> None:
        rows, y, weight, keys = given[:4]
        plain = keys is weight is None and len(y) == 1 and self._is_lone
        if plain and trace is None and not self._early.keeping:
            self._apply((rows, y, self._one, sizes), False, self._no_record)
            return
        samples = Samples(rows, y, self._notes(given), sizes)
        whole = new_record(trace, details) if trace else self._no_record
        for instances, part in self._early.stretches(sizes):
            stretch = samples.part(instances, part)
            record = whole.part(instances, part) if trace and len(stretch.y) < len(y) else whole
            self._apply(stretch, False, record)
            if (shifts := self._early.add(stretch, self.model.guard, self)) is not None:
                self._after_review(shifts, record)
        if details:
            details.verdicts[:] = samples.notes["verdict"]

    def hindsight(self, samples: Samples) -> Hindsight:
        found, notes = (np.zeros_like(samples.y), np.zeros(len(samples.y))), samples.notes
        kept = np.full(len(samples.sizes), self.model.options["forgetting"][0])
        kept[0] = 1
        weights = notes["weight"] * kept.cumprod()[::-1].repeat(samples.sizes)
        rounding = look_back(self.model, samples.rows, samples.y - notes["offset"], weights, *found)
        correlation = self.model.totals["correlation"][0]
        return Hindsight(self.model.estimates[STRICT], *found, rounding, correlation)

    def relearn(self, samples: Samples) -> None:
        scored = self.model.totals["samples"][0]
        clear(self.model)
        # Nobody sees the estimates on the way, so the costly searches can begin near the end.
        self.model.totals["next_search"] = _UNSEARCHED * scored
        self._apply(samples, True, self._no_record)

    def quality(self) -> tuple[float, float, float]:
        totals = self.model.totals[0]
        return float(totals["noise"]), float(totals["error"]), float(totals["gap"])

    def details(self) -> Details:
        """The present details, as of one instance with no samples."""
        model, details = self.model, new_details(1, 0, len(self.model.stderr))
        details.stderr[0], details.effect[0] = model.stderr, model.effect
        details.spread[:], details.memory[:] = model.totals["spread"], model.totals["memory"]
        details.set_aside[:] = model.guard.totals["set_aside"]
        details.moves[0], details.jumps[0] = self.moves, self.jumps
        return details

    def spread(self) -> Spread:
        return spread_of(self.model)

    def outlook(self) -> Outlook:
        """Each sensor's offset, and its share of the noise."""
        sensors, totals = guard_state.known(self.model.guard), self.model.guard.totals[0]
        factors = 1 / (sensors["weight"] * totals["unweighted"] * totals["prior"])
        offsets = (sensors["offset"] * sensors["varies"])[None]
        changes = np.zeros((1, len(self.model.lead)), offsets.dtype)
        return Outlook(
            np.ones(1),
            changes,
            np.zeros(1),
            sensors["key"].copy(),
            offsets,
            factors,
            float(totals["scatter"]),
            float(totals["prior"] * (totals["unit"] or 1.0)),
        )

    def arrays(self) -> dict[str, Array]:
        return stored_arrays(self.model) | self._early.arrays()

    def lasting_arrays(self) -> dict[str, Array]:
        """A state of the same model, with no early samples left to review."""
        none = EarlySamples(len(self.coef), self.coef.dtype, keeping=False)
        return self.arrays() | none.arrays()

    def sensor_reports(self, labels: Iterable[Hashable]) -> dict[Any, SensorReport]:
        return sensor_reports(self.model.guard, self._roster.slots, labels)

    def restore(self, state: Mapping[str, Any], version: int) -> None:
        if version == 1:
            return upgrade.from_version_1(self, self._settings, state)
        changes = self._since_3 if version <= 3 else ()
        state = upgrade.with_schedule(state) if version <= 3 else state
        state, added = with_new_names(state, changes), sum((c.added for c in changes), ())
        self._make_room(max(stored_length(state, "guard.verdicts"), 1))
        self._early.reserve(state)
        self._fill(state, added + (_NEWER_THAN_2 if version == 2 else ()))
        if version == 2:
            self._upgrade(state)
        if version == 3:
            self._from_version_3(state)
        if not self._early.is_consistent(self.model.guard.totals["sensors"][0]):
            raise ValueError("the state's early samples do not fit their instances")
        self._roster = Roster(self.model.guard)

    def _fill(self, state: Mapping[str, Any], but: tuple[str, ...]) -> None:
        """Read the arrays whose names do not start so: first those that give others' lengths."""
        fill({"guard.totals.sensors": self.model.guard.totals["sensors"]}, state)
        for sized in False, True:
            arrays = {n: a for n, a in self.arrays().items() if (n in self._sized) == sized}
            fill({n: v for n, v in plain_views(arrays).items() if not n.startswith(but)}, state)
            self.check_indices()

    def _upgrade(self, state: Mapping[str, Any]) -> None:
        """Read what has changed since version 2."""
        model = self.model
        variances = model.gram.diagonal / max(model.totals["n"][0], 1)
        guard_upgrade.read_guard(model.guard, state, model.latest - model.lead, variances)
        fill(plain_views(self._early.arrays()), guard_upgrade.early_state(model.guard, state))

    def _from_version_3(self, state: Mapping[str, Any]) -> None:
        """Work out the arrays that version 3 lacks, once all others are read."""

    def check_indices(self) -> None:
        """Refuse a restored state that would send a kernel outside its arrays."""
        model, totals = self.model, self.model.totals
        ends = guard_state.check_indices(model.guard) | {
            "totals.chosen": (totals["chosen"], model.options["candidates"][0]),
            "totals.settled": (totals["settled"], 2),
            "totals.waiting": (totals["waiting"], BATCH + 1),
            "totals.solved": (totals["solved"], BATCH + 1),
        }
        for prefix, factor in ("sparse", model.sparse), ("dense", model.dense):
            ends[f"{prefix}.stale"] = factor.stale, 1 + (len(model.stderr) > LARGE)
            ends[f"{prefix}.size"] = factor.size, len(factor.rows) + 1
            ends[f"{prefix}.pivots"] = factor.pivots, len(model.stderr)
        check_ranges(ends)

    def take_over(self, other: "AutoEngine", settings: Settings) -> None:
        """Go on from what another engine has learnt."""
        self.model, self._roster = other.model, other._roster
        self._make_room(len(self.model.previous))
        self.change_settings(settings)

    def change_settings(self, settings: Settings) -> None:
        """Go on with another forgetting factor or guard setting, once there are samples."""
        model, totals = self.model, self.model.totals[0]
        was_guarded = model.options["guard"][0]
        set_options(model, settings)
        totals["alarm"] = totals["least_interval"] = 0
        # To learn the early samples again would now give another past.
        self._early.stop()
        if not settings.guard:
            guard_state.disarm(model.guard)
        elif not (was_guarded and model.guard.totals["armed"][0]):
            variances = model.gram.diagonal / max(totals["n"], 1)
            noise = max(totals["noise"], totals["error"]) ** 2
            guard_state.arm(model.guard, model.latest - model.lead, variances, noise)

    def _notes(self, given: Given) -> Array:
        """A note for each sample, with a record for its sensor."""
        notes, roster = new_notes(len(given.y), given.y.dtype), self._roster
        if given.sensor is None:
            notes["slot"] = roster.seat(notes["key"][:1]) or 0
        else:
            notes["key"], notes["slot"] = given.sensor, roster.seat(given.sensor)
        if given.weight is not None:
            notes["prior"] = given.weight
        self._is_lone = len(roster.slots) == 1 and 0 in roster.slots
        if len(roster.slots) > len(self.model.previous):
            self._make_room(roster.capacity())
        return notes

    def _make_room(self, sensors: int) -> None:
        self.model = with_room(self.model, sensors)

    def _after_review(self, shifts: Array, record: Record) -> None:
        """It may have changed what the latest instance shows, and shifted the offsets."""
        self.write_latest(record)

    def _apply(self, samples: tuple[Array, ...], judged: bool, record: Record) -> None:
        if self._is_large and len(samples[1]) > BATCH and (threads := thread_count()) > 1:
            self._apply_in_threads(Samples(*samples), judged, record, threads)
        else:
            self._run(self.model, *samples, judged, record)

    def _apply_in_threads(
        self, samples: Samples, judged: bool, record: Record, threads: int
    ) -> None:
        """Between revisions a settled model leaves S alone, so other threads can fold into it."""
        model, sizes, first, start = self.model, samples.sizes.tolist(), 0, 0
        totals, tally, room = model.totals[0], model.gram.tally[0], len(model.gram.held)
        while first < len(sizes):
            # The instances that `make_room` would begin with a fold, and that end in no revision.
            count = total = 0
            if totals["settled"] and tally["held"] > 0 and tally["held"] + sizes[first] > room:
                for size in sizes[first : first + room]:
                    if totals["unseen"] + total + 2 * size > room:
                        break
                    count, total = count + 1, total + size
            instances = slice(first, first + max(count, 1))
            part = slice(start, start + (total or sizes[first]))
            with self._folder.folding(threads) if count else nullcontext():
                self._run(
                    model, *samples.part(instances, part), judged, record.part(instances, part)
                )
            first, start = instances.stop, part.stop

    @cached_property
    def _folder(self) -> Folder:
        return Folder(self.model.gram)

    @cached_property
    def _run(self) -> Any:
        values, sizes = self.model.lead, np.zeros(0, np.int64)
        return bind(run, self.model, values[None], values, self._one, sizes, False, self._no_record)
