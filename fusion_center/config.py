"""How a center is set up."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from fusion_center.seed import Seed
from fusion_store.backend import is_url
from fusion_store.thinning import DEFAULT_KEEP
from online_lasso import Settings
from power_map import Site
from protocol.endpoints import DEFAULT_CENTER, is_loopback, split
from protocol.keys import Access
from protocol.limits import PING_EVERY, Limits


@dataclass(frozen=True, kw_only=True)
class CenterConfig:
    """How a `Center` is set up. The fields are the options of `sparse-fusion center`.

    Parameters
    ----------
    listen : str
        Where sensors send. Port 0 takes a free pair of ports.
    publish : str, optional
        Where estimates go out. By default on the port after that of `listen`.
    state : Path, str or None
        The folder in which the run survives a restart, or a postgresql:// URL. None keeps nothing.
    keep : float
        The seconds for which past estimates are kept. By default 90 days.
    model : online_lasso.Settings
        The estimator's options.
    site : power_map.Site, optional
        Makes the estimate a map of the transmitters on this site.
    sensors : int
        The first instance waits until so many sensors have joined. An instance is one update,
        with at most one sample of each sensor.
    wait : float
        The seconds for which an instance waits for more sensors' samples. With infinity it waits
        for all of them, which is called lock-step.
    features : int, optional
        K, the length of g. By default the first sensor sets it.
    timeout : float
        The seconds of silence after which a sensor counts as lost.
    tolerance : float, optional
        A sensor that reads lower or higher than the others by more than this share is flagged.
    limits : protocol.limits.Limits
        The most features, sensors, models and bytes that the center accepts.
    access : protocol.keys.Access, optional
        The center's keys, and the rights of its clients' keys.
    insecure : bool
        Allow binding beyond loopback without keys or a token.
    http : str, optional
        The HOST:PORT of the page, where port 0 takes a free one. By default there is no page.
    http_token : str, optional
        A secret that the page's readers must give.
    http_names : tuple of str
        More host names by which the page is reached.
    start_from : callable, optional
        Gives fitted models, from which the center goes on unless it has them already.

    Raises
    ------
    ValueError
        For a value out of range, or options that do not go together.

    Examples
    --------
    >>> config = CenterConfig(sensors=3, wait=float("inf"), model=Settings(forgetting="auto"))
    >>> config.lockstep
    True
    """

    listen: str = DEFAULT_CENTER
    publish: str | None = None
    # A URL may hold a password.
    state: Path | str | None = field(default=Path("fusion-state"), repr=False)
    keep: float = DEFAULT_KEEP
    model: Settings = field(default_factory=Settings)
    site: Site | None = field(default=None, repr=False)
    sensors: int = 1
    wait: float = 0.1
    features: int | None = None
    timeout: float = 10.0
    tolerance: float | None = None
    limits: Limits = field(default_factory=Limits)
    access: Access | None = None
    insecure: bool = False
    http: str | None = None
    http_token: str | None = field(default=None, repr=False)
    http_names: tuple[str, ...] = ()
    start_from: Callable[[], Iterable[Seed]] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.state, str) and not is_url(self.state):
            object.__setattr__(self, "state", Path(self.state))
        if not 0 <= self.keep < float("inf"):
            raise ValueError(f"--keep must be 0 or more seconds, and finite, not {self.keep}")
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
        if self.tolerance is not None and not 0 < self.tolerance < 1:
            raise ValueError(f"tolerance is a share between 0 and 1, not {self.tolerance}")
        if self.site is not None:
            check_suits_map(self.model, self.tolerance)
            if self.start_from is not None:
                raise ValueError("--start-from does not go with --site: a table holds no maps")
            if self.features is not None:
                raise ValueError("--features does not go with --site, whose cells are the features")
        self._check_page()

    @property
    def lockstep(self) -> bool:
        """Whether every instance waits for a sample of every sensor."""
        return self.wait == float("inf")

    def _check_page(self) -> None:
        if self.http is None:
            if self.http_token is not None or self.http_names:
                raise ValueError("--http-token and --http-names are for the page, which is off")
            return
        if self.http_token is not None and not re.fullmatch(r"[\w.~-]+", self.http_token, re.ASCII):
            raise ValueError("--http-token must fit in a link: use letters, digits and - . _ ~")
        for name in self.http_names:
            if not re.fullmatch(r"[\w.-]+", name, re.ASCII):
                raise ValueError(f"--http-names takes host names without a port, not {name!r}")
        if not (is_loopback(split_address(self.http)[0]) or self.http_token or self.insecure):
            raise ValueError(
                f"the page at {self.http} is open beyond loopback, to anyone who can reach it: "
                "set --http-token, or pass --insecure"
            )


def check_suits_map(model: Settings, tolerance: float | None) -> None:
    """A map is nonnegative and has no intercept, so those two settings may be as they are."""
    if model.mode != "auto":
        raise ValueError("--mode paper does not go with --site: a map is fitted in decibels")
    if tolerance is not None:
        raise ValueError("--tolerance does not go with --site: a share of decibels means nothing")
    if not model.guard:
        raise ValueError("--no-guard does not go with --site: a map outvotes a broken receiver")
    if model.signal:
        raise ValueError("--signal does not go with --site: a map is made of powers, not of sound")


def split_address(address: str) -> tuple[str, int]:
    try:
        host, port = split(f"tcp://{address}")
    except ValueError:
        raise ValueError(
            f"--http takes HOST:PORT, such as 127.0.0.1:8080, or off, not {address!r}"
        ) from None
    return "0.0.0.0" if host == "*" else host, port
