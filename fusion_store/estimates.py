"""The tables `history` and `models`."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fusion_store.backend import Connection, Row
from fusion_store.snapshot import Array
from fusion_store.thinning import WITNESSES, present, tiers

_NUMBERS = "time", "t", "samples", "set_aside", "noise", "error", "gap", "spread", "memory"
_JSON = "intercept", "coef", "stderr", "effect", "transmitters"
_FIELDS = _NUMBERS + _JSON
_INSERT = f"INSERT INTO history VALUES (?, ?, ?{', ?' * len(_FIELDS)}) ON CONFLICT DO NOTHING"


class Estimates(NamedTuple):
    """Estimates of one model that each end a slot, by rising t."""

    model: str
    names: Sequence[str]
    recipe: str | None
    # An array for each field that the model has, and under "step" what `ended_steps` gave.
    columns: Mapping[str, Array]


def add_estimates(
    archive: Connection,
    estimates: Estimates,
    listed: Callable[[Array], list[Any]],
    keep: float,
    now: float,
) -> None:
    """Add those that are new, and thin the model's history. `listed` turns a vector to JSON."""
    model, names, recipe, columns = estimates
    archive.execute(
        "INSERT INTO models VALUES (?, ?, ?) ON CONFLICT (model) DO UPDATE "
        "SET recipe = excluded.recipe WHERE models.recipe IS NULL AND excluded.recipe IS NOT NULL",
        (model, json.dumps(list(names)), recipe),
    )
    times, ts = columns["time"], columns["t"]
    query = "SELECT t, time FROM history WHERE model = ? ORDER BY t DESC LIMIT ?"
    known = dict(iter(archive.execute(query, (model, WITNESSES))))
    known.update(zip(ts[-WITNESSES:].tolist(), times[-WITNESSES:].tolist(), strict=True))
    witnesses = sorted(known)[-WITNESSES:]
    moment = present([known[t] for t in witnesses], now)
    rows: dict[int, Row] = {}
    for tier in tiers(keep):
        first_slot = int((moment - tier.lifetime) // tier.step)
        slots = (times // tier.step).astype(np.int64)
        # A row whose slot is taken, as when times go to and fro, is tried under the next step.
        wanted = (columns["step"] >= tier.step) & ((slots >= first_slot) | (ts >= witnesses[0]))
        chosen = np.flatnonzero(wanted).tolist()
        rows |= {index: _row(columns, index, listed) for index in chosen if index not in rows}
        archive.executemany(_INSERT, [(model, tier.step, int(slots[i]), *rows[i]) for i in chosen])
        old = "DELETE FROM history WHERE model = ? AND step = ? AND slot < ? AND t + 0 < ?"
        archive.execute(old, (model, tier.step, first_slot, witnesses[0]))
        if chosen:
            _cut_to(archive, model, tier.step, tier.most_rows)


def find_estimates(
    archive: Connection, model: str, since: float, until: float, most: int
) -> list[dict[str, Any]]:
    """Those of a span, oldest first, as JSON. Over `most` are thinned evenly, down to the last."""
    query = "SELECT t FROM history WHERE model = ? AND time BETWEEN ? AND ? "
    query += "ORDER BY time DESC, t DESC" + " LIMIT 1" * (most == 1)
    ts = [t for (t,) in archive.execute(query, (model, since, until))][::-1]
    if len(ts) > most:
        ts = [ts[round(index)] for index in np.linspace(len(ts) - 1, 0, most)[::-1]]
    fields = *_FIELDS, "names"
    query = f"SELECT {', '.join(fields)} FROM history JOIN models USING (model) "
    return [
        {
            name: json.loads(value) if isinstance(value, str) else value
            for name, value in zip(fields, row, strict=True)
        }
        for t in ts
        for row in archive.execute(query + "WHERE model = ? AND t = ?", (model, t))
    ]


def _row(columns: Mapping[str, Array], index: int, listed: Callable[[Array], list[Any]]) -> Row:
    def plain(name: str, values: Array) -> Any:
        if name in _NUMBERS or values.dtype.kind == "U":
            return values[index].item()
        if values.ndim == 1:
            return json.dumps(listed(values[index : index + 1])[0])
        return json.dumps(listed(values[index]), separators=(",", ":"))

    return [plain(name, columns[name]) if name in columns else None for name in _FIELDS]


def _cut_to(archive: Connection, model: str, step: int, most: int) -> None:
    tier = "FROM history WHERE model = ? AND step = ?"
    if archive.execute(f"SELECT count(*) {tier}", (model, step)).fetchone()[0] > most:
        archive.execute(
            f"DELETE {tier} AND t <= (SELECT t {tier} ORDER BY t DESC LIMIT 1 OFFSET ?)",
            (model, step, model, step, most),
        )
