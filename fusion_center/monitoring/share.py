"""The share of recent samples that the guard has set aside, and the warning when it is large."""

import logging

import numpy as np

from fusion_center.monitoring.allowance import Allowance
from protocol.arrays import Array

log = logging.getLogger(__name__)

# Sound data loses a few in a hundred at most. Over this many samples, chance adds about one more.
_WINDOW, _TOO_MANY = 500, 0.05
# Among fewer samples than this, a handful would be too many.
_FEWEST = 100


class SetAsideShare:
    def __init__(self) -> None:
        self.share = 0.0
        self._window, self._seen = np.zeros(_WINDOW, bool), 0
        self._warned, self._allowance = False, Allowance()

    @property
    def too_large(self) -> bool:
        return self.share > _TOO_MANY and self._seen >= _FEWEST

    def add(self, set_aside: Array, last: int) -> None:
        """Take whether each sample was set aside, up to number `last` of the run.

        Every sample's own window is looked at, so a short spell within a long update is seen.
        """
        known = np.concatenate([self._window, set_aside])
        self._window, before = known[-_WINDOW:], self._seen
        self._seen = min(before + len(set_aside), _WINDOW)
        if not known.any():
            self.share, self._warned = 0.0, False
            return
        totals = known.cumsum()
        sizes = np.minimum(before + 1 + np.arange(len(set_aside)), _WINDOW)
        shares = (totals[_WINDOW:] - totals[:-_WINDOW]) / sizes
        worst = np.where(sizes >= _FEWEST, shares, -1).argmax()
        too_large = shares[worst] > _TOO_MANY and sizes[worst] >= _FEWEST
        if too_large and not self._warned and self._allowance.take():
            self._warned = True
            log.warning(
                "%.1f %% of the %d samples up to sample %d were set aside: if they are sound, "
                "the model misses something, and --no-guard keeps them",
                100 * shares[worst],
                sizes[worst],
                last - (len(set_aside) - 1 - worst),
            )
        self.share = float(shares[-1])
        # A share that hovers at the threshold is one spell, and gets one warning.
        self._warned &= self.share > _TOO_MANY / 2
