"""Taking samples in: each once, in order, within the window, and in the run's shape."""

from itertools import islice

from fusion_center.decisions.admission import check_shape
from fusion_center.decisions.desk import Desk
from fusion_center.decisions.roster import Link
from fusion_center.durability.ledger import Forgotten, Received, Shaped
from protocol.arrays import checksum, unpack_rows
from protocol.errors import ProtocolError
from protocol.messages import Samples
from protocol.shape import Shape

# For each sensor allowed, this many streams are remembered for resuming.
_STREAMS_A_SENSOR = 4


def take_samples(desk: Desk, link: Link, message: Samples, now: float) -> None:
    ledger, credit = desk.ledger, desk.credit
    rows = unpack_rows(message, ledger.shape.features if ledger.shape else link.features)
    position = ledger.position(link.sensor, link.stream)
    end, limit = message.seq + len(rows), link.limit
    if message.seq > position.samples:
        desk.check_nothing_missing(link, message.seq)
    if end > limit:
        limit = credit.limit(link, position.samples, credit.window())
    if end > limit:
        raise ProtocolError(
            "window",
            f"sample {end - 1} is past the flow-control limit of "
            f"{limit}: wait for an acknowledgement that raises it",
        )
    _settle_shape(desk, link, rows.shape[1] - 1, message.complex, now)
    credit.asking.add(link.sensor)
    rows = rows[position.samples - message.seq :]
    if not len(rows):
        return
    total = checksum(rows, position.checksum)
    ordered = rows if link.order is None else rows.take(link.order, axis=1)
    desk.join(link, now)
    desk.record(Received(link.sensor, link.stream, total, ordered), now)
    desk.stats.received(link.sensor, len(rows))
    if position.samples == 0:
        _forget_old_streams(desk, now)


def _settle_shape(desk: Desk, link: Link, k: int, is_complex: bool, now: float) -> None:
    """The first samples fix the run's shape, and later ones must match it."""
    names, shape = link.hello.names, desk.ledger.shape
    if shape is None:
        shape = Shape(k, tuple(names) if names else None, is_complex)
        check_shape(desk.config, shape)
        desk.record(Shaped(shape), now)
        desk.credit.drained.update(desk.roster.by_sensor)
    elif not link.shaped or is_complex != shape.complex:
        link.order = shape.match(link.features, names, is_complex)
        if names and shape.names is None:
            # So that two named sensors are never matched by position.
            desk.record(Shaped(Shape(k, tuple(names), is_complex)), now)
    link.shaped = True


def _forget_old_streams(desk: Desk, now: float) -> None:
    streams = desk.ledger.streams
    spare = len(streams) - _STREAMS_A_SENSOR * desk.config.limits.max_sensors
    if spare > 0:
        live = {(link.sensor, link.stream) for link in desk.roster.by_sensor.values()}
        for sensor, stream in list(islice((s for s in streams if s not in live), spare)):
            desk.record(Forgotten(sensor, stream), now)
