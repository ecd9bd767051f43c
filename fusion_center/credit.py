"""Flow control: how far each sensor may send, and the answers that tell it."""

from collections.abc import Iterator

from fusion_center.config import CenterConfig
from fusion_center.ledger import Ledger
from fusion_center.roster import Link, Roster
from protocol.limits import MIB
from protocol.messages import Ack, Message, Welcome

Reply = tuple[bytes, Message]

# One sensor's window, when the shared budget is not the tighter bound.
_WINDOW_BYTES = 2 * MIB
_WINDOW_SAMPLES = 16_384
# Until the first samples tell how large one is.
_FIRST_WINDOW = 256


class Credit:
    def __init__(self, config: CenterConfig, ledger: Ledger, roster: Roster) -> None:
        self._config, self._ledger, self._roster = config, ledger, roster
        # Sensors that asked for an answer, those that get one if their limit has risen, and
        # those that wait for a welcome.
        self.asking: set[str] = set()
        self.drained: set[str] = set()
        self.unwelcomed: set[str] = set()

    def owes(self) -> bool:
        return bool(self.asking or self.drained or self.unwelcomed)

    def window(self) -> int:
        """How many samples one sensor may have queued."""
        shape = self._ledger.shape
        if shape is None:
            return _FIRST_WINDOW
        sharers = max(len(self._roster.by_sensor), len(self._ledger.queues), 1)
        budget = min(_WINDOW_BYTES, self._config.limits.max_queued // sharers)
        return min(_WINDOW_SAMPLES, max(2, budget // shape.row_bytes))

    def limit(self, link: Link, received: int) -> int:
        """As far as a link's queue has room. A limit once told is never taken back."""
        return max(
            link.limit, received, received + self.window() - self._ledger.queued(link.sensor)
        )

    def take_answers(self) -> Iterator[Reply]:
        for sensor in sorted(self.asking | self.drained | self.unwelcomed):
            if link := self._roster.by_sensor.get(sensor):
                acked, checksum = self._ledger.position(sensor, link.stream)
                told, link.limit = link.limit, self.limit(link, acked)
                if sensor in self.unwelcomed:
                    yield link.connection, self._welcome(acked, link.limit, checksum)
                elif sensor in self.asking or link.limit > told:
                    yield link.connection, Ack(acked=acked, limit=link.limit)
        self.asking, self.drained, self.unwelcomed = set(), set(), set()

    def _welcome(self, acked: int, limit: int, checksum: int) -> Welcome:
        config, shape = self._config, self._ledger.shape
        return Welcome(
            center=self._ledger.center,
            acked=acked,
            limit=limit,
            checksum=checksum,
            max_message=config.limits.max_message,
            timeout=float(config.timeout),
            lockstep=config.lockstep,
            features=shape.features if shape else config.features,
            complex=shape.complex if shape else None,
        )
