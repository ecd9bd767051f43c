"""An estimate's covariance and outlook, for the subscribers that ask.

They grow as K², and ZeroMQ bounds a backlog by its count of frames. So they travel in parts.
"""

from dataclasses import replace

import msgpack

from fusion_arrays.outlook import Outlook
from fusion_arrays.spread import Spread
from protocol import json_form
from protocol.errors import ProtocolError, printable
from protocol.estimate import Estimate
from protocol.messages import OutlookPart

# Such a covariance takes 9 MB, or twice that if it is complex.
_MOST_COLUMNS = 1024


def pack(covariance: Spread | None = None, outlook: Outlook | None = None) -> bytes:
    if covariance is not None and len(covariance.columns) > _MOST_COLUMNS:
        covariance = None
    return bytes(msgpack.packb(json_form.write_for_predicting(covariance, outlook)))


def parts(t: int, packed: bytes, most: int, model: str = "") -> list[OutlookPart]:
    return [
        OutlookPart(
            t=t,
            size=len(packed),
            start=start,
            data=packed[start : start + most],
            model=model or None,
        )
        for start in range(0, len(packed), most)
    ]


class Assembly:
    """Completes an estimate with the parts that follow it. After a loss, a repeat does."""

    def __init__(self) -> None:
        self._estimate: Estimate | None = None
        self._data = bytearray()

    def begin(self, estimate: Estimate) -> None:
        self._estimate, self._data = estimate, bytearray()

    def add(self, part: OutlookPart) -> Estimate | None:
        if (estimate := self._estimate) is None or part.t != estimate.t:
            return None
        if part.start <= len(self._data):
            self._data[part.start :] = part.data
        if len(self._data) != part.size:
            return None
        self._estimate = None
        try:
            fields = json_form.read_for_predicting(msgpack.unpackb(self._data), len(estimate.coef))
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            cause = printable(str(error), 200)
            raise ProtocolError("invalid", f"invalid outlook: {cause}") from None
        return replace(estimate, **fields)
