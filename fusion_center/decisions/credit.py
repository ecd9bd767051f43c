"""Flow control: how far each sensor may send, and the answers that tell it."""

import math
from collections.abc import Iterator

from fusion_center.config import CenterConfig
from fusion_center.decisions.roster import Link, Reply, Roster
from fusion_center.durability.ledger import Ledger
from protocol.limits import MIB, PING_EVERY
from protocol.messages import Ack, Welcome

# One sensor's window, when the shared budget is not the tighter bound.
_WINDOW_BYTES = 2 * MIB
_WINDOW_SAMPLES = 16_384
# Until the first samples tell how large one is.
_FIRST_WINDOW = 256
# More than a few sensors are acknowledged in rounds: an answer costs as much as a sample.
_FEW, _ACKS_A_SECOND = 64, 2000
# A crowd is told to ping so seldom that the center gets about this many. A ping costs two answers.
_PINGS_A_SECOND = 1000


class Credit:
    def __init__(self, config: CenterConfig, ledger: Ledger, roster: Roster) -> None:
        self._config, self._ledger, self._roster = config, ledger, roster
        # Sensors that wait for a welcome, that have sent something since their last answer, and
        # whose limit may have risen.
        self.unwelcomed: set[str] = set()
        self.asking: set[str] = set()
        self.drained: set[str] = set()
        self._next_round = -math.inf

    def next_deadline(self) -> float:
        if self.drained or self.unwelcomed:
            return -math.inf
        return self._next_round if self.asking else math.inf

    def window(self) -> int:
        """How many samples one sensor may have queued."""
        shape = self._ledger.shape
        if shape is None:
            return _FIRST_WINDOW
        sharers = max(len(self._roster.by_connection), len(self._ledger.queues), 1)
        budget = min(_WINDOW_BYTES, self._config.limits.max_queued // sharers)
        return min(_WINDOW_SAMPLES, max(2, budget // shape.row_bytes))

    def limit(self, link: Link, received: int, window: int) -> int:
        """As far as a link's queue has room. A limit once told is never taken back."""
        return max(link.limit, received, received + window - self._ledger.queued(link.sensor))

    def ping_every(self) -> float | None:
        """The seconds between a sensor's pings, if there are too many sensors for the usual."""
        seconds = min(len(self._roster.by_connection) / _PINGS_A_SECOND, self._config.timeout / 2)
        return seconds if seconds > PING_EVERY else None

    def take_answers(self, now: float) -> Iterator[Reply]:
        if self.next_deadline() > now:
            return
        window, asking, crowd = self.window(), set[str](), len(self._roster.by_sensor)
        ping_every = self.ping_every()
        if now >= self._next_round:
            asking, self.asking = self.asking, asking
            self._next_round = now + min(crowd / _ACKS_A_SECOND, 0.5) if crowd > _FEW else -math.inf
        for sensor in sorted(asking | self.drained | self.unwelcomed):
            if link := self._roster.by_sensor.get(sensor):
                acked, checksum = self._ledger.position(sensor, link.stream)
                limit = self.limit(link, acked, window)
                # More room is news only to a sensor that is running out of it.
                needed = limit > link.limit and 2 * (link.limit - acked) <= window
                if sensor in self.unwelcomed:
                    link.limit = limit
                    yield link.connection, self._welcome(link, acked, limit, checksum)
                elif needed or sensor in asking:
                    link.limit = limit
                    yield link.connection, Ack(acked=acked, limit=limit, ping_every=ping_every)
        self.drained, self.unwelcomed = set(), set()

    def _welcome(self, link: Link, acked: int, limit: int, checksum: int) -> Welcome:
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
            weights=True,
            ping_every=self.ping_every(),
            model=link.hello.model,
        )
