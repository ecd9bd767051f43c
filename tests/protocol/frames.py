"""Valid frames to start from, and what must hold for any frame at all."""

import numpy as np

from fusion_center import CenterConfig
from fusion_center.decisions.core import Core
from fusion_center.durability.records import pack_events
from fusion_center.durability.run import Runs
from protocol.broadcast.frames import Encoder
from protocol.codec import decode, encode
from protocol.errors import ProtocolError
from protocol.estimate import Estimate, read_estimate
from protocol.messages import (
    Ack,
    AskRecipe,
    Broadcast,
    Bundle,
    Error,
    Goodbye,
    Hello,
    Ping,
    Remove,
    RunRecipe,
    Welcome,
)
from protocol.samples import pack_samples
from protocol.shape import Shape
from tests.data import record

MESSAGES = [
    Hello(id="roof", session="1"),
    Hello(id="wall", session="2", stream="f", features=2, names=["a", "é"], complex=False),
    Welcome(center="c", acked=1, limit=2, checksum=3, max_message=4, timeout=5.0, lockstep=True),
    pack_samples(0, record(np.ones((3, 3)))._replace(weight=np.ones(3))),
    Hello(id="mast", session="3", recipe='{"taps": [1, {"a": null}]}'),
    AskRecipe(id="mast"),
    Bundle(lanes=[3], frames=[encode(Hello(id="roof", session="4", model="b7"))]),
    Remove(model="b7"),
    pack_samples(0, record(np.ones((2, 3)))._replace(time=np.array([1.7e9, np.nan]))),
    RunRecipe(recipe="{}"),
    pack_samples(0, record(np.ones((1, 3), complex))),
    Ack(acked=1, limit=2),
    Goodbye(sent=0),
    Ping(sent=0, nonce=1),
    Error(code="value", message="no", seq=2),
]
ENCODED = Encoder("c", Shape(2, ("a", "b"))).frames(
    Estimate(1, 2, np.ones(2), 0.5, ("a", "b"), 1.0, 2.0, 3.0, transmitters=((49, 8, 0, 100),))
)
FRAMES = [*map(encode, MESSAGES), *ENCODED.dense(), *ENCODED.sparse(with_names=True)]
CONFIG = CenterConfig(wait=0)


def survive(frame):
    """Decode a frame as a subscriber would, then hand it to a center from both kinds of sender."""
    try:
        message = decode(frame)
        if isinstance(message, Broadcast):
            read_estimate(message)
    except ProtocolError as error:
        assert str(error).isprintable()  # noqa: PT017
    core = Core(CONFIG, Runs("center", CONFIG.model), 0.0)
    for connection, sent in ((b"known", FRAMES[0]), (b"known", frame), (b"new", frame)):
        core.handle(connection, sent, 0.0)
    group = core.take_group(1.0, lambda _: 100)
    pack_events(group.events)
    for _, reply in core.take_replies() + group.replies:
        assert decode(encode(reply)) == reply
    for g, y, weight, *_ in (block.samples for work in group.work for block in work.blocks):
        assert (np.abs(np.c_[g, y]) < 1.5e100).all()
        assert weight is None or ((weight >= 0) & (weight <= 1e40)).all()
