"""Which sensor is behind which connection."""

from dataclasses import dataclass

from protocol.messages import Hello, Message

# A routing id, with the number of a lane if the connection carries bundles.
Connection = bytes | tuple[bytes, int]
Reply = tuple[Connection, Message]


@dataclass(eq=False)
class Link:
    """A connection whose hello was accepted."""

    connection: Connection
    hello: Hello
    key: str | None  # the public key that it proved, if the center uses keys
    heard: float
    limit: int = 0  # it may send samples numbered below this
    shaped: bool = False  # whether `order` is settled
    order: list[int] | None = None  # how to take its columns, if not as they come
    challenge: "Challenge | None" = None

    @property
    def model(self) -> str:
        return self.hello.model or ""

    @property
    def sensor(self) -> str:
        return self.hello.id

    @property
    def stream(self) -> str:
        return self.hello.stream or self.hello.session

    @property
    def features(self) -> int | None:
        return len(self.hello.names) if self.hello.names else self.hello.features


@dataclass
class Challenge:
    """Another session claims a link's id. It gets it unless the holder proves to be alive."""

    claimant: Link
    nonce: int
    since: float


class Roster:
    """One run's sensors. `by_connection` is the whole center's."""

    def __init__(self, by_connection: dict[Connection, Link]) -> None:
        self.by_connection = by_connection
        self.by_sensor: dict[str, Link] = {}

    def add(self, link: Link) -> None:
        """Enter a link, in place of an earlier one of its sensor."""
        if earlier := self.by_sensor.get(link.sensor):
            self.remove(earlier)
        self.by_connection[link.connection] = self.by_sensor[link.sensor] = link

    def remove(self, link: Link) -> None:
        del self.by_connection[link.connection], self.by_sensor[link.sensor]
