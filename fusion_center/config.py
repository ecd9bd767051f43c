"""How a center is set up."""

from dataclasses import dataclass, field
from pathlib import Path

from online_lasso import Settings
from protocol.endpoints import DEFAULT_CENTER
from protocol.keys import Access
from protocol.limits import PING_EVERY, Limits


@dataclass(frozen=True, kw_only=True)
class CenterConfig:
    listen: str = DEFAULT_CENTER  # port 0 takes a free pair of ports
    publish: str | None = None  # by default, the listening port plus one
    state: Path | None = Path("fusion-state")  # None keeps nothing
    model: Settings = field(default_factory=Settings)
    sensors: int = 1  # the first instance waits for this many to join
    wait: float = 0.1  # seconds that an instance stays open
    features: int | None = None
    timeout: float = 10.0  # seconds of silence after which a sensor counts as lost
    limits: Limits = field(default_factory=Limits)
    access: Access | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        if not self.wait >= 0:
            raise ValueError(f"--wait must be 0 or more seconds, or inf, not {self.wait}")
        if not 2 * PING_EVERY <= self.timeout < float("inf"):
            raise ValueError(f"--timeout must be {2 * PING_EVERY:g} seconds or more, and finite")
        if not 1 <= self.sensors <= self.limits.max_sensors:
            raise ValueError(
                f"--sensors must be from 1 to --max-sensors ({self.limits.max_sensors}), "
                f"not {self.sensors}"
            )
        if self.features is not None and self.features < 1:
            raise ValueError(f"--features must be 1 or more, not {self.features}")

    @property
    def lockstep(self) -> bool:
        return self.wait == float("inf")
