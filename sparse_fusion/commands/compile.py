"""`sparse-fusion compile`"""

import logging
import time

from sparse_fusion.loading import loading

log = logging.getLogger(__name__)


def compile() -> None:
    """Compile the estimator for this processor now, so that no first estimate waits for it."""
    with loading():
        from fusion_center.rehearsal import rehearse
        from online_lasso import Settings
        from online_lasso.kernels.jit import stored_in

    folder, began = stored_in(), time.monotonic()
    modes = {
        "the default": Settings(),
        "--forgetting auto": Settings(forgetting="auto"),
        "--forgetting auto on recordings": Settings(forgetting="auto").for_recording(),
        "--mode paper": Settings(mode="paper"),
    }
    logging.getLogger("online_lasso.kernels.cache").setLevel(logging.WARNING)
    for number, (name, settings) in enumerate(modes.items(), 1):
        log.info("compiling %d of %d: %s", number, len(modes), name)
        rehearse(settings)
    log.info("ready after %.0f s; the machine code is in %s", time.monotonic() - began, folder)
