"""`sparse-fusion compile`"""

import logging
import time
from collections.abc import Callable

from sparse_fusion.loading import loading

log = logging.getLogger(__name__)


def compile() -> None:
    """Compile the estimator for this processor now, so that no first estimate waits for it."""
    with loading():
        import numpy as np

        from fusion_arrays.samples import Samples
        from fusion_center.rehearsal import rehearse
        from online_lasso import OnlineLasso, Settings
        from online_lasso.forecasting import update_each
        from online_lasso.kernels.jit import stored_in

    folder, began = stored_in(), time.monotonic()
    tracking, one = Settings(forgetting="auto"), np.ones(1, np.int64)
    sample = Samples(np.ones((1, 1)), np.ones(1))
    steps: dict[str, Callable[[], object]] = {
        "the default": lambda: rehearse(Settings()),
        "--forgetting auto": lambda: rehearse(tracking),
        "--forgetting auto on recordings": lambda: rehearse(tracking.for_recording()),
        "--mode paper": lambda: rehearse(Settings(mode="paper")),
        "Models, for data frames": lambda: update_each([OnlineLasso(1)], one, sample, one),
    }
    logging.getLogger("online_lasso.kernels.cache").setLevel(logging.WARNING)
    for number, (name, step) in enumerate(steps.items(), 1):
        log.info("compiling %d of %d: %s", number, len(steps), name)
        step()
    log.info("ready after %.0f s; the machine code is in %s", time.monotonic() - began, folder)
