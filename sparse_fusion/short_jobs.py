"""Running a short fit as plain Python, where that ends sooner than the compiler would."""

import logging
import os
import sys
from contextlib import closing
from itertools import chain

from fusion_arrays.compiled import was_compiled
from sparse_fusion.options.files import FileOptions
from sparse_fusion.options.model import ModelOptions

log = logging.getLogger(__name__)

_SWITCH = "NUMBA_DISABLE_JIT"
# A row of K columns costs about (K + 10)² steps. This many take a third of the compiler's time.
_OVERHEAD, _MOST_STEPS = 10, 10**6
_LARGEST_FILE = 2**21


def spare_the_compiler(paths: list[str], files: FileOptions, model: ModelOptions) -> None:
    """Switch it off if the model has no stored kernels and the files are short.

    This must come before numba is imported.
    """
    package = "tracking" if model.forgetting == "auto" else model.mode
    if _SWITCH in os.environ or "numba" in sys.modules or was_compiled(f"online_lasso.{package}"):
        return
    small = all(
        os.path.isfile(path) and os.path.getsize(path) <= _LARGEST_FILE
        for path in [*paths, *(files.join or ())]
    )
    if small and not files.follow and _is_short(*files.paired(paths)):
        os.environ[_SWITCH] = "1"
        log.info(
            "this short job runs as plain Python, so its last digits may differ from a center's: "
            "`sparse-fusion compile` makes later ones quicker, and the same"
        )


def _is_short(paths: list[str], files: FileOptions) -> bool:
    """Whatever is to be said of the files is left for the job's own reading."""
    steps = 0
    logging.disable()
    try:
        for source in chain.from_iterable(files.open_all(paths)):
            with closing(source):
                for batch in source.batches():
                    steps += len(batch.y) * (source.features + _OVERHEAD) ** 2
                    if steps > _MOST_STEPS:
                        return False
    except (ValueError, OSError):
        return False
    finally:
        logging.disable(logging.NOTSET)
    return True
