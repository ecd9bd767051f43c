"""When a time instance closes."""

import math

from fusion_center.durability.ledger import Closed, Ledger


def next_closing(ledger: Ledger, deadline: float, window: float, most: int) -> Closed | None:
    """Return the next run of at most `most` instances that may close, if there is one.

    An instance waits for every present sensor, unless its oldest sample arrived by `deadline`,
    or a sensor has filled its `window`, so that more waiting would throttle it.
    """
    queues = ledger.queues
    if not queues:
        return None
    lengths = [queue.length for queue in queues.values()]
    instances = min(most, *lengths)
    if not ledger.present <= queues.keys():
        overdue = max(queue.arrived_by(deadline, instances) for queue in queues.values())
        longest = max(lengths)
        crowded = longest - int(window) // 2 if longest >= window else 0
        instances = min(instances, max(overdue, crowded))
    return Closed(instances, tuple(sorted(queues))) if instances else None


def oldest_arrival(ledger: Ledger) -> float:
    return min((queue.batches[0][0] for queue in ledger.queues.values()), default=math.inf)
