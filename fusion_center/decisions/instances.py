"""When a time instance closes."""

import math
from collections.abc import Set

from fusion_center.decisions.desk import Desk
from fusion_center.durability.ledger import Closed, Ledger
from fusion_center.update import Block


def close_due(desk: Desk, now: float, most_samples: int, *, flush: bool) -> list[Block]:
    """Close the instances that are due, up to about `most_samples`. With `flush`, all are."""
    config, ledger = desk.config, desk.ledger
    deadline = now if flush else now - config.wait
    window = math.inf if config.lockstep else desk.credit.window()
    blocks: list[Block] = []
    while most_samples > 0 and ledger.queues and (flush or _has_begun(desk)):
        most = max(1, most_samples // max(1, len(ledger.queues)))
        closed = next_closing(ledger, desk.roster.by_sensor.keys(), deadline, window, most)
        if closed is None:
            break
        blocks += filter(None, [desk.record(closed, now)])
        most_samples -= closed.instances * len(closed.sensors)
        desk.credit.drained.update(closed.sensors)
    return blocks


def next_due(desk: Desk) -> float:
    """When the next instance closes, unless a message comes first."""
    ledger = desk.ledger
    if not ledger.queues or not _has_begun(desk):
        return math.inf
    if _all_have_samples(ledger, desk.roster.by_sensor.keys()):
        return -math.inf
    return oldest_arrival(ledger) + desk.config.wait


def next_closing(
    ledger: Ledger, connected: Set[str], deadline: float, window: float, most: int
) -> Closed | None:
    """Return the next run of at most `most` instances that may close, if there is one.

    An instance waits for every present or connected sensor, unless its oldest sample arrived by
    `deadline`, or a sensor has filled its `window`, so that more waiting would throttle it.
    """
    queues = ledger.queues
    if not queues:
        return None
    lengths = [queue.length for queue in queues.values()]
    instances = min(most, *lengths)
    if not _all_have_samples(ledger, connected):
        overdue = max(queue.arrived_by(deadline, instances) for queue in queues.values())
        longest = max(lengths)
        crowded = longest - int(window) // 2 if longest >= window else 0
        instances = min(instances, max(overdue, crowded))
    return Closed(instances, tuple(sorted(queues))) if instances else None


def oldest_arrival(ledger: Ledger) -> float:
    return min((queue.arrivals[0] for queue in ledger.queues.values()), default=math.inf)


def _all_have_samples(ledger: Ledger, connected: Set[str]) -> bool:
    return ledger.present <= ledger.queues.keys() and connected <= ledger.queues.keys()


def _has_begun(desk: Desk) -> bool:
    return desk.ledger.t > 0 or len(desk.ledger.founders) >= desk.config.sensors
