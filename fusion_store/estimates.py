"""The tables `history` and `models`."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fusion_store.backend import Connection
from fusion_store.snapshot import Array
from fusion_store.thinning import WITNESSES, first_slots, lasting, tiers, turning_point

_NUMBERS = "time", "t", "samples", "set_aside", "noise", "error", "gap", "spread", "memory"
_JSON = "intercept", "coef", "stderr", "effect", "transmitters"
_FIELDS = _NUMBERS + _JSON
_INSERT = f"INSERT INTO history VALUES (?, ?, ?{', ?' * len(_FIELDS)}) ON CONFLICT DO NOTHING"

# Turns a number or a vector into text.
ToJson = Callable[[Any], str]


class Estimates(NamedTuple):
    """Estimates of one model that each end a slot, by rising t."""

    model: str
    names: Sequence[str]
    recipe: str | None
    # An array for each field that the model has, and under "step" what `ended_steps` gave.
    columns: Mapping[str, Array]


def joined(parts: Sequence[Estimates], keep: float, now: float) -> Estimates:
    """One model's, without those that are too old already. In a rush that is nearly all."""
    if len(parts) == 1 and len(parts[0].columns["t"]) <= WITNESSES:
        return parts[0]
    tables = [part.columns for part in parts]
    times, steps = (np.concatenate([table[name] for table in tables]) for name in ("time", "step"))
    ends = np.cumsum([len(table["t"]) for table in tables])
    masks = np.split(lasting(times, steps, keep, now), ends[:-1])
    columns = {
        name: np.concatenate([t[name][mask] for t, mask in zip(tables, masks, strict=True)])
        for name in set.intersection(*map(set, tables))
    }
    return parts[-1]._replace(columns=columns)


def add_estimates(
    archive: Connection, estimates: Estimates, to_json: ToJson, keep: float, now: float
) -> None:
    """Add those that are new, and thin the model's history."""
    model, names, recipe, columns = estimates
    archive.execute(
        "INSERT INTO models VALUES (?, ?, ?) ON CONFLICT (model) DO UPDATE "
        "SET recipe = excluded.recipe WHERE models.recipe IS NULL AND excluded.recipe IS NOT NULL",
        (model, json.dumps(list(names)), recipe),
    )
    steps = columns["step"].tolist()
    fields = [_stored(name, columns.get(name), len(steps), to_json) for name in _FIELDS]
    rows = list(zip(*fields, strict=True))
    # A row whose slot is taken, as when times go to and fro, is tried under the next step.
    tries = [
        (model, step, int(row[0] // step), *row)
        for step, _ in tiers(keep)
        for row, ended in zip(rows, steps, strict=True)
        if ended >= step
    ]
    archive.executemany(_INSERT, tries)
    if (index := turning_point(columns["step"])) is not None:
        _thin(archive, model, int(columns["t"][index]), keep, now)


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


def _stored(name: str, values: Array | None, count: int, to_json: ToJson) -> list[Any]:
    if values is None:
        return [None] * count
    if name in _NUMBERS or values.dtype.kind == "U":
        return list(values.tolist())
    return list(map(to_json, values))


def _thin(archive: Connection, model: str, t: int, keep: float, now: float) -> None:
    query = "SELECT t, time FROM history WHERE model = ? AND t <= ? ORDER BY t DESC LIMIT ?"
    if not (witnesses := dict(iter(archive.execute(query, (model, t, WITNESSES))))):
        return
    first = first_slots(list(witnesses.values()), keep, now)
    # The + 0 keeps a database from choosing the index on t, which has all the model's rows.
    of_tier = "FROM history WHERE model = ? AND step = ? AND t + 0"
    for tier in tiers(keep):
        key = model, tier.step
        archive.execute(
            f"DELETE {of_tier} < ? AND slot < ?", (*key, min(witnesses), first[tier.step])
        )
        if (
            archive.execute(f"SELECT count(*) {of_tier} <= ?", (*key, t)).fetchone()[0]
            > tier.most_rows
        ):
            oldest = f"SELECT t {of_tier} <= ? ORDER BY t DESC LIMIT 1 OFFSET ?"
            archive.execute(f"DELETE {of_tier} <= ({oldest})", (*key, *key, t, tier.most_rows))
