"""The frames for one subscriber that has asked for models by name. It touches no socket."""

from collections.abc import Callable
from itertools import islice

from protocol.broadcast.frames import Frames
from protocol.codec import encode
from protocol.messages import Follow, RunRecipe
from protocol.models import matches
from protocol.shape import Shape

# No msgpack starts with this byte, so a feed's frames cannot be taken for plain ones.
_MARK = b"\xc1"
_NUMBER_BYTES = 8


def topic_of(request: Follow) -> bytes:
    return _MARK + request.token


def unwrapped(topic: bytes, frame: bytes) -> tuple[int, bytes]:
    """The number of a feed's frame, and its message."""
    start = len(topic) + _NUMBER_BYTES
    return int.from_bytes(frame[len(topic) : start], "little"), frame[start:]


class Feed:
    """Its frames are numbered, so a subscriber that has missed some knows it, and asks anew."""

    def __init__(self, request: Follow, allowed: Callable[[str], bool]) -> None:
        self.request, self.topic, self._allowed = request, topic_of(request), allowed
        self.owed: dict[str, None] = {}  # the models whose latest estimate it has yet to get
        self._told: dict[str, Shape] = {}  # whose names and recipe it has
        self._count = 0

    def wants(self, model: str) -> bool:
        return model in self._told or (matches(self.request.model, model) and self._allowed(model))

    def take_owed(self, most: int) -> list[str]:
        models = list(islice(self.owed, most))
        for model in models:
            del self.owed[model]
        return models

    def forget(self, model: str) -> None:
        self.owed.pop(model, None)
        self._told.pop(model, None)

    def estimates(self, frames: Frames) -> list[bytes]:
        model, shape = frames.encoder.model, frames.encoder.shape
        new = self._told.get(model) is not shape
        self._told[model] = shape
        encoded = frames.sparse(with_names=new) if self.request.sparse else frames.dense()
        if new and self.request.recipe:
            encoded.insert(0, encode(RunRecipe(recipe=shape.recipe, model=model)))
        return self.wrapped(encoded)

    def wrapped(self, encoded: list[bytes]) -> list[bytes]:
        first, self._count = self._count, self._count + len(encoded)
        return [
            self.topic + number.to_bytes(_NUMBER_BYTES, "little") + frame
            for number, frame in enumerate(encoded, first)
        ]
