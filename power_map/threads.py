"""Keeping linear algebra on one thread.

The matrices here are small. On a busy machine, BLAS threads that wait for each other make their
products and solutions ten times slower.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_pools = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    with _pools().limit(limits=1, user_api="blas"):
        yield
