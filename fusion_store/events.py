"""The table `events`."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from fusion_store.backend import Connection

MOST_EVENTS = 10_000  # of one model


class Event(NamedTuple):
    """Something that happened. Two that differ in their text alone are the same event."""

    time: float  # in seconds since 1970
    model: str
    sensor: str | None
    kind: str
    text: str
    t: int


def add_events(archive: Connection, events: Sequence[Event], last_id: int) -> int:
    """Number those that are new from after `last_id`, and return the last number used."""
    last_id = max(last_id, archive.execute("SELECT max(id) FROM events").fetchone()[0] or 0)
    for event in events:
        last_id += archive.execute(
            "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?) "
            "ON CONFLICT (model, t, time, kind, sensor) DO NOTHING",
            (last_id + 1, *event._replace(sensor=event.sensor or "")),
        ).rowcount
    archive.executemany(
        "DELETE FROM events WHERE model = ? AND id <= "
        "(SELECT id FROM events WHERE model = ? ORDER BY id DESC LIMIT 1 OFFSET ?)",
        [(model, model, MOST_EVENTS) for model in {event.model for event in events}],
    )
    return last_id


def find_events(
    archive: Connection,
    *,
    after: int = 0,
    since: float | None = None,
    model: str | None = None,
    sensor: str | None = None,
    kinds: Collection[str] | None = None,
    limit: int = 1000,
    newest: bool = False,
) -> list[tuple[int, Event]]:
    """The first `limit` events that match, or the `newest`, each with its id, by rising id.

    In `model`, a star matches any characters, unless it follows a backslash.
    """
    tests: dict[str, object] = {"id > ?": after, "time >= ?": since, "sensor = ?": sensor}
    tests |= dict([model_test(model)] if model is not None else [])
    where = [test for test, value in tests.items() if value is not None]
    if kinds is not None:
        where.append(f"kind IN ({', '.join(['NULL', *'?' * len(kinds)])})")
    rows = archive.execute(
        f"SELECT * FROM events WHERE {' AND '.join(where)} "
        f"ORDER BY id {'DESC' if newest else 'ASC'} LIMIT ?",
        (*(value for value in tests.values() if value is not None), *(kinds or ()), limit),
    )
    return sorted(
        (id, Event(time, name, who or None, *rest)) for id, time, name, who, *rest in rows
    )


def model_test(pattern: str) -> tuple[str, str]:
    """A condition on the column `model`, and its value."""
    parts = [part.replace(r"\*", "*") for part in re.split(r"(?<!\\)\*", pattern)]
    if len(parts) == 1:
        return "model = ?", parts[0]
    return "model LIKE ? ESCAPE '!'", "%".join(re.sub("[!%_]", r"!\g<0>", part) for part in parts)
