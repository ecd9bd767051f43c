"""Folds and products of a large matrix, shared among threads that sleep when idle."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from queue import SimpleQueue
from threading import Thread
from typing import Any

import numba
import numpy as np
from threadpoolctl import ThreadpoolController

from online_lasso.kernels.gram import Gram, finish_fold, fold_part, multiply_part
from online_lasso.kernels.jit import Array, bind, lean_kernel

_MOST_THREADS = 8
# Below this K a hand-over between threads costs as much as it saves.
_SMALLEST_K = 2000


def parts_for(k: int) -> int:
    return _MOST_THREADS if k >= _SMALLEST_K else 1


def thread_count() -> int:
    """As many threads as the user allows both BLAS and numba."""
    allowed = [library.num_threads for library in _blas_libraries()]
    return int(min(_MOST_THREADS, vars(numba.config)["NUMBA_NUM_THREADS"], *allowed))


class Team:
    """Runs the parts of one `Gram` on several threads."""

    def __init__(self, gram: Gram) -> None:
        self._gram = gram
        self._partial = np.zeros(gram.active.shape, gram.folded.dtype)
        self._fold = bind(fold_part, gram, 0, 0)
        self._multiply = bind(_multiply_parts, gram, gram.held[0], self._partial, 0, 0)

    def make_room(self, threads: int) -> None:
        """Fold the held rows if no other fits."""
        gram = self._gram
        if gram.tally["held"][0] == len(gram.held):
            _share(lambda rank: self._fold(gram, rank, threads), threads)
            finish_fold(gram)

    def multiply(self, v: Array, out: Array, threads: int) -> None:
        _share(lambda rank: self._multiply(self._gram, v, self._partial, rank, threads), threads)
        _add_parts(self._partial, out)


@lean_kernel
def _multiply_parts(gram: Gram, v: Array, partial: Array, rank: int, threads: int) -> None:
    for part in range(rank, len(partial), threads):
        multiply_part(gram, v, partial[part], part)


@lean_kernel
def _add_parts(partial: Array, out: Array) -> None:
    for part in range(len(partial)):
        for k in range(len(out)):
            out[k] = out[k] + partial[part, k] if part else partial[0, k]


class Folder:
    """Folds a `Gram`'s held rows on other threads, while this one goes on to hold new ones."""

    def __init__(self, gram: Gram) -> None:
        self._gram = gram
        own = {name: getattr(gram, name).copy() for name in ("held", "weights", "tally")}
        self._twin = replace(gram, **own)
        self._fold = bind(fold_part, gram, 0, 0)

    @contextmanager
    def folding(self, threads: int) -> Iterator[None]:
        """The block must take no product with the matrix, and cause no fold."""
        gram, twin = self._gram, self._twin
        twin.held[:], twin.weights[:], twin.tally[:] = gram.held, gram.weights, gram.tally
        finish_fold(gram)
        with _beside(lambda rank: self._fold(twin, rank - 1, threads - 1), threads):
            yield


def _share(work: Callable[[int], None], threads: int) -> None:
    with _beside(work, threads):
        work(0)


@contextmanager
def _beside(work: Callable[[int], None], threads: int) -> Iterator[None]:
    """Do the work of every rank but 0 while the block runs."""
    # Bare queues: futures would add a fifth to the time of a product at K = 4000.
    outcomes: SimpleQueue[Exception | None] = SimpleQueue()
    for rank in range(1, threads):
        _worker(os.getpid(), rank).put((work, outcomes))
    try:
        yield
    finally:
        failures = [outcomes.get() for _ in range(1, threads)]
    for failure in failures:
        if failure is not None:
            raise failure


@cache
def _worker(process: int, rank: int) -> SimpleQueue[Any]:
    """A thread's inbox. Each process has its own: threads do not survive a fork."""
    inbox: SimpleQueue[Any] = SimpleQueue()

    def serve(work: Callable[[int], None], outcomes: SimpleQueue[Exception | None]) -> None:
        try:
            work(rank)
        except Exception as failure:
            outcomes.put(failure)
        else:
            outcomes.put(None)

    def loop() -> None:
        while True:
            serve(*inbox.get())

    Thread(target=loop, name=f"lasso-{process}-{rank}", daemon=True).start()
    return inbox


@cache
def _blas_libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
