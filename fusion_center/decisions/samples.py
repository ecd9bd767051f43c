"""Taking samples in: each once, in order, within the window, and in the run's shape."""

from itertools import islice

import numpy as np

from fusion_arrays.samples import Samples
from fusion_center.decisions.desk import Desk
from fusion_center.decisions.roster import Link
from fusion_center.durability.ledger import Forgotten, Received, Shaped, Simulated
from protocol import messages
from protocol.errors import ProtocolError
from protocol.samples import checksum, in_order, unpack_samples
from protocol.shape import Shape

# For each sensor allowed, this many streams are remembered for resuming.
_STREAMS_A_SENSOR = 4


def take_samples(desk: Desk, link: Link, message: messages.Samples, now: float) -> None:
    ledger, credit = desk.ledger, desk.credit
    samples = unpack_samples(message, ledger.shape.features if ledger.shape else link.features)
    position = ledger.position(link.sensor, link.stream)
    end, limit = message.seq + len(samples.y), link.limit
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
    _settle_shape(desk, link, samples.g.shape[1], message.complex, now)
    credit.asking.add(link.sensor)
    if end <= position.samples:
        return
    if message.seq < position.samples:
        samples = samples.take(slice(position.samples - message.seq, None))
    total = checksum(samples, position.checksum)
    samples = _timed(in_order(samples, link.order), round(desk.office.epoch + now, 3))
    desk.join(link, now)
    if link.hello.simulated and not (ledger.streams or ledger.samples):
        desk.record(Simulated(), now)
    elif ledger.simulated != bool(link.hello.simulated):
        desk.monitor.mixed(link.sensor, simulated=not ledger.simulated)
    desk.record(Received(link.sensor, link.stream, total, samples), now)
    desk.monitor.received(link.sensor, len(samples.y))
    if position.samples == 0:
        _forget_old_streams(desk, now)


def _timed(samples: Samples, arrival: float) -> Samples:
    """The journal keeps the time of arrival, so that a replay gives the same."""
    if samples.time is None:
        return samples._replace(time=np.full(len(samples.y), arrival))
    if np.count_nonzero(unknown := np.isnan(samples.time)):
        return samples._replace(time=np.where(unknown, arrival, samples.time))
    return samples


def _settle_shape(desk: Desk, link: Link, k: int, is_complex: bool, now: float) -> None:
    """The first samples fix the run's shape, and later ones must match it."""
    hello, shape = link.hello, desk.ledger.shape
    if shape and link.shaped and is_complex == shape.complex:
        return
    names = tuple(hello.names) if hello.names else None
    if shape is None:
        shape = Shape(k, names, is_complex, hello.recipe)
        desk.office.model_room.check(link.model, shape)
        desk.office.model_room.take(link.model, shape)
        desk.credit.drained.update(desk.roster.by_sensor)
    else:
        link.order = shape.match(link.features, names, is_complex, hello.recipe)
        # A run takes the first names and recipe that come, so that later ones are held to them.
        shape = Shape(k, shape.names or names, is_complex, shape.recipe or hello.recipe)
    if shape != desk.ledger.shape:
        desk.record(Shaped(shape), now)
    link.shaped = True


def _forget_old_streams(desk: Desk, now: float) -> None:
    streams = desk.ledger.streams
    spare = len(streams) - _STREAMS_A_SENSOR * desk.config.limits.max_sensors
    if spare > 0:
        live = {(link.sensor, link.stream) for link in desk.roster.by_sensor.values()}
        for sensor, stream in list(islice((s for s in streams if s not in live), spare)):
            desk.record(Forgotten(sensor, stream), now)
