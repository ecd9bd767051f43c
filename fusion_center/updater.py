"""Sharing the processor among the runs, so that a slow one holds up no other."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from weakref import WeakKeyDictionary

from fusion_center.durability.run import Run
from fusion_center.pace import BRIEF, Pace
from fusion_center.pipeline import Job

# Estimator work in one group: long enough to share a commit, short enough to stay live.
_GROUP_SECONDS = 0.05
_GROUP_BYTES = 2**23
_GROUP_SAMPLES = 8192
# An update that takes longer is left to finish by itself.
_PATIENCE = 0.25
_MOST_THREADS = 32


class Updater:
    def __init__(self, finished: Callable[[], None]) -> None:
        """`finished` is called on the event loop, whenever a thread has run out of jobs."""
        self._finished = finished
        self._threads = ThreadPoolExecutor(_MOST_THREADS, "sparse-fusion update")
        self._paces: WeakKeyDictionary[Run, Pace] = WeakKeyDictionary()
        self._groups = Pace()  # by the number of runs
        self._share = _GROUP_SECONDS

    def most_runs(self) -> int:
        """How many runs the next group may update."""
        return max(8, self._groups.size_for(2 * _GROUP_SECONDS))

    def most_samples(self, run: Run) -> int:
        """About how many samples the run's next update may have."""
        # A map's search takes as long for one sample as for many.
        most = _GROUP_SAMPLES if run.model.map else self._pace(run).size_for(self._share)
        row_bytes = run.ledger.shape.row_bytes if run.ledger.shape else 1
        return min(most, _GROUP_SAMPLES, 1 + _GROUP_BYTES // row_bytes)

    async def compute(self, jobs: list[Job], meanwhile: Awaitable[None]) -> None:
        """Brief jobs run on the loop. Others share a thread, until one of them holds it up."""
        if not jobs:
            await meanwhile
            return
        self._share = max(2 * BRIEF, _GROUP_SECONDS / len(jobs))
        paced = [(job, self._pace(job.run)) for job in jobs]
        if sum([pace.seconds_for(job.samples) for job, pace in paced]) < BRIEF:
            await meanwhile
            _work_through(deque(paced))
        else:
            queue: deque[tuple[Job, Pace]] = deque()
            for job, pace in paced:
                if pace.took > _PATIENCE:
                    self._start(deque([(job, pace)]))
                else:
                    queue.append((job, pace))
            thread, start = self._start(queue), time.monotonic()
            await meanwhile
            await asyncio.wait([thread], timeout=start + _PATIENCE - time.monotonic())
            while queue:
                await asyncio.wait([self._start(queue)], timeout=_PATIENCE)
        if done := [job.seconds for job in jobs if job.outcome is not None]:
            self._groups.note(len(done), sum(done))

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _pace(self, run: Run) -> Pace:
        return self._paces.get(run) or self._paces.setdefault(run, Pace())

    def _start(self, queue: deque[tuple[Job, Pace]]) -> asyncio.Future[None]:
        thread = asyncio.get_running_loop().run_in_executor(self._threads, _work_through, queue)
        thread.add_done_callback(lambda _: self._finished())
        return thread


def _work_through(queue: deque[tuple[Job, Pace]]) -> None:
    # Another thread may take the last one.
    with suppress(IndexError):
        while queue:
            job, pace = queue.popleft()
            job.compute()
            pace.note(job.samples, job.seconds)
