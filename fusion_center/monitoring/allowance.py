"""Keeping a subject that changes all the time from flooding the log."""

import time

_BURST = 8
_SECONDS_A_LINE = 60.0


class Allowance:
    """Eight lines at once, and then one a minute."""

    def __init__(self) -> None:
        self._repaid = time.monotonic()

    def take(self) -> bool:
        now = time.monotonic()
        if self._repaid > now + (_BURST - 1) * _SECONDS_A_LINE:
            return False
        self._repaid = max(self._repaid, now) + _SECONDS_A_LINE
        return True
