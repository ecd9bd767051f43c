"""Importing large packages quickly. This module itself imports none."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from sparse_fusion import signals


@contextmanager
def loading() -> Iterator[None]:
    """What a block of imports makes lasts for good, so it is never searched for cycles."""
    gc.disable()
    try:
        with signals.fatal():
            yield
    finally:
        gc.freeze()
        gc.enable()
