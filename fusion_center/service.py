"""The center's shell: it owns the sockets, the clock and the threads, and decides nothing."""

import asyncio
import logging
import math
import time
from collections import deque
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial
from typing import Self
from urllib.parse import urlsplit

from fusion_center import sockets
from fusion_center.config import CenterConfig, split_address
from fusion_center.decisions.admission import ModelRoom, check_shape
from fusion_center.decisions.clerk import Allowance
from fusion_center.decisions.core import Core
from fusion_center.decisions.desk import Group
from fusion_center.durability.journal import Journal
from fusion_center.durability.run import Run, Runs
from fusion_center.open_files import OpenFiles
from fusion_center.pipeline import Pipeline
from fusion_center.rehearsal import rehearse
from fusion_center.shell import LiveShell
from fusion_center.standby import Standby
from fusion_center.updater import Updater
from fusion_store.errors import StorageError, UnavailableError
from protocol.broadcast import outlooks
from protocol.estimate import Estimate
from protocol.gate import check_exposure
from protocol.shape import Shape

log = logging.getLogger(__name__)

_TICK = 0.25
_STOPPING_SECONDS = 2.0


class Center:
    """A fusion center that runs for the length of an `async with` block.

    Entering recovers the state and binds the sockets. Leaving applies the samples that are due,
    and saves the state.

    Parameters
    ----------
    config : CenterConfig
        Its addresses, state folder, model and limits.

    Attributes
    ----------
    listen, publish : str
        The endpoints for sensors and for subscribers, as bound on entering.
    page : str or None
        The page's URL, if `config.http` is set.
    standby : bool
        Whether it is waiting for a state in PostgreSQL, which it takes over by itself.

    Examples
    --------
    >>> from sensor_agent import Sensor
    >>> async def run():
    ...     async with Center(CenterConfig(listen="tcp://127.0.0.1:0", state=None)) as center:
    ...         async with Sensor(center.listen) as sensor:
    ...             await sensor.send_many([[1, 0], [0, 1], [1, 1]], [2, 0, 2])
    ...         center.stop()
    ...         await center.serve()
    ...         return center.estimate().samples
    >>> asyncio.run(run())
    3
    """

    listen: str
    publish: str
    page: str | None = None
    standby = False

    def __init__(self, config: CenterConfig) -> None:
        self.config = config
        self._work, self._stopping = asyncio.Event(), asyncio.Event()
        # While nobody holds it, a model that is not busy is that of its estimate last published.
        self._model_lock = asyncio.Lock()
        self._standby = Standby(config, self._stopping)
        # It ends what the center holds as the active one, or as the standby.
        self._exit = AsyncExitStack()

    async def __aenter__(self) -> Self:
        config = self.config
        for endpoint in filter(None, (config.listen, config.publish)):
            check_exposure(endpoint, keyed=config.access is not None, insecure=config.insecure)
        if config.features is not None:
            check_shape(config, Shape(config.features))
        self._files = OpenFiles(config)
        if self._files.scarce:
            # Later, a crowd may hold every file just when a kernel is to be read.
            await self._load_kernels()
        await self._begin(await self._standby.first_try())
        if self.page:
            log.info("page at %s", self.page)
        self._worker = asyncio.create_task(self._keep_going())
        return self

    async def __aexit__(self, *_: object) -> None:
        self.stop()
        try:
            await self._worker
        finally:
            await self._exit.aclose()

    def stop(self) -> None:
        """Ask the center to stop, from its own event loop. `serve` returns once it has."""
        self._stopping.set()
        self._work.set()

    async def serve(self) -> None:
        """Return once `stop` has taken effect, or raise what broke the center."""
        await asyncio.shield(self._worker)

    def estimate(self, model: str | None = None) -> Estimate | None:
        """The estimate last published, or None before the first.

        Parameters
        ----------
        model : str, optional
            The model's name. By default the unnamed one.
        """
        run = None if self.standby else self._core.runs.get(model or "")
        return run.shown() if run else None

    async def _keep_going(self) -> None:
        while True:
            journal = None
            if not self.standby:
                try:
                    return await self._work_on()
                except UnavailableError as cause:
                    self._standby.note(cause)
                    self._shell.tell_sensors(cause)
                    await asyncio.sleep(0)
            elif (journal := await self._standby.wait()) is None:
                return
            await self._begin(journal)

    async def _begin(self, journal: Journal | None) -> None:
        """Become the active center, or without a journal the standby."""
        await self._exit.aclose()
        if journal is not None:
            try:
                self._exit, self.standby = await self._activate(journal), False
                return
            except UnavailableError as cause:
                self._standby.note(cause)
        elif not hasattr(self, "listen"):
            if seeds := self.config.start_from:
                # A file that cannot be read must show now, and not at the takeover.
                await asyncio.to_thread(lambda: deque(seeds(), 0))
            await self._load_kernels()
        self._exit, self.standby = await self._stand_by(), True

    async def _activate(self, journal: Journal) -> AsyncExitStack:
        config, self._journal = self._bound_config(), journal
        async with AsyncExitStack() as stack:
            stack.callback(journal.close)
            runs = await asyncio.to_thread(journal.recover)
            if seeds := config.start_from:
                with journal.starting():
                    admit = partial(ModelRoom(config).admit, runs)
                    await asyncio.to_thread(lambda: journal.start_from(seeds(), admit))
            self._core = Core(config, runs, time.monotonic(), self._files.room)
            with journal.starting():
                self._inlet, self.listen, publisher = sockets.bind(self._core, stack)
                self.publish = publisher.endpoint
                keeper = asyncio.create_task(self._files.keep_reserve([self.listen, self.publish]))
                stack.callback(keeper.cancel)
                await asyncio.to_thread(journal.take_over)
                self._updater = Updater(self._work.set)
                stack.callback(self._updater.close)
                self._shell = LiveShell(
                    self._core, self._inlet, publisher, self._updater, self._stopping
                )
                self._pipeline = Pipeline(self._core, journal, self._shell)
                publisher.superseded = journal.superseded
                publisher.pack_outlooks = self._pack_outlooks
                for latest in filter(None, (run.latest() for run in runs.values())):
                    publisher.publish(latest)
                _log_recovery(runs, config)
                await self._start_monitoring(stack, runs)
            self._listener = asyncio.create_task(self._listen())
            self._listener.add_done_callback(lambda task: None if task.cancelled() else self.stop())
            stack.push_async_callback(self._end_listener)
            return stack.pop_all()

    async def _stand_by(self) -> AsyncExitStack:
        config, stack = self._bound_config(), AsyncExitStack()
        if not hasattr(self, "listen"):
            # An address that is taken must show now, and not at the takeover.
            async with AsyncExitStack() as trial:
                core = Core(config, Runs("", config.model), time.monotonic(), self._files.room)
                _, self.listen, publisher = sockets.bind(core, trial)
                self.publish = publisher.endpoint
        if config.http is not None:
            from fusion_center.monitoring.web.server import serving
            from fusion_center.monitoring.web.standby import StandbyRoutes

            routes = StandbyRoutes(lambda: self._standby.cause)
            self.page = await stack.enter_async_context(serving(config, routes))
        return stack

    def _bound_config(self) -> CenterConfig:
        """A center keeps the free ports that it first took."""
        if not hasattr(self, "listen"):
            return self.config
        http = self.config.http
        if http and self.page:
            http = f"{split_address(http)[0]}:{urlsplit(self.page).port}"
        return replace(self.config, listen=self.listen, publish=self.publish, http=http)

    async def _load_kernels(self) -> None:
        if self.config.site is None:
            await asyncio.to_thread(rehearse, self.config.model)

    async def _end_listener(self) -> None:
        self._listener.cancel()
        (failure,) = await asyncio.gather(self._listener, return_exceptions=True)
        if isinstance(failure, Exception):
            raise failure

    async def _pack_outlooks(self, models: list[str]) -> dict[str, bytes]:
        async with self._model_lock:
            runs = [run for run in map(self._core.runs.get, models) if run and not run.busy]
            return await asyncio.to_thread(_outlooks_of, runs)

    async def _start_monitoring(self, stack: AsyncExitStack, runs: Runs) -> None:
        stack.callback(runs.overview.finish, runs)
        stack.callback(asyncio.create_task(runs.overview.watch(runs)).cancel)
        if self.config.http is None:
            return
        # Imported here, so that a center without a page starts sooner.
        from fusion_center.monitoring.web.routes import Routes
        from fusion_center.monitoring.web.server import serving
        from fusion_center.monitoring.web.status import Status

        status = Status(
            listen=self.listen,
            center=runs.center,
            overview=runs.overview,
            history=self._journal.history,
            runs=runs,
            recovered={name: (run.ledger.t, run.ledger.samples) for name, run in runs.items()},
            healthy=lambda: self._shell.trouble is None,
        )
        self.page = await stack.enter_async_context(serving(self._bound_config(), Routes(status)))

    async def _listen(self) -> None:
        ticked = time.monotonic()
        while True:
            await self._inlet.wait(_TICK)
            self._work.set()
            if self._journal.superseded():
                await asyncio.sleep(_TICK)
                continue
            emptied, now = self._inlet.drain(), time.monotonic()
            # A message still unread may be the sign of life that a tick would miss.
            if now - ticked > (_TICK if emptied else self.config.timeout):
                ticked = now
                self._core.tick(now)
                self._inlet.flush()

    async def _work_on(self) -> None:
        try:
            while not self._stopping.is_set():
                self._work.clear()
                self._journal.check()
                self._pipeline.publish_finished(time.monotonic())
                delay = self._core.next_deadline() - time.monotonic()
                if delay <= 0 or self._journal.can_save():
                    await self._carry_out(self._allowance, self._updater.most_runs())
                    await asyncio.sleep(0)
                else:
                    timer = asyncio.get_running_loop().call_later(min(delay, 60), self._work.set)
                    await self._work.wait()
                    timer.cancel()
            self._listener.cancel()
            await self._finish()
        except StorageError as error:
            log.warning("stopping with samples unacknowledged: %s", error)

    async def _finish(self) -> None:
        # Without a journal, samples that are acknowledged and still queued would be lost.
        flush, more = self.config.state is None, True
        until = math.inf if flush else time.monotonic() + _STOPPING_SECONDS
        while more and time.monotonic() < until:
            await self._await_updates()
            more = bool((await self._carry_out(self._updater.most_samples, flush=flush)).events)
        await self._await_updates()
        # A round of snapshots that is under way may have passed over runs that changed since.
        for _ in range(2):
            await self._carry_out(lambda _: 0, stopping=True)
            while self._journal.can_save():
                await self._carry_out(lambda _: 0)

    async def _await_updates(self) -> None:
        while self._pipeline.unfinished:
            await asyncio.sleep(0.01)
            self._pipeline.publish_finished(time.monotonic())

    async def _carry_out(
        self,
        allowance: Allowance,
        most_runs: float = math.inf,
        *,
        flush: bool = False,
        stopping: bool = False,
    ) -> Group:
        async with self._model_lock:
            now = time.monotonic()
            group = self._core.take_group(now, allowance, most_runs, flush=flush)
            await self._pipeline.carry_out(group, now, stopping=stopping)
        return group

    def _allowance(self, run: Run) -> int:
        return 0 if run.name in self._journal.awaited else self._updater.most_samples(run)


def _outlooks_of(runs: list[Run]) -> dict[str, bytes]:
    return {run.name: outlooks.pack(*run.model.for_predicting()) for run in runs if not run.failure}


def _log_recovery(runs: Runs, config: CenterConfig) -> None:
    ledger = runs[""].ledger
    if ledger.t:
        log.info("recovered t = %d, %d samples", ledger.t, ledger.samples)
    if len(runs) > 1:
        samples = sum(run.ledger.samples for run in runs.values()) - ledger.samples
        log.info("recovered %d named models, with %d samples", len(runs) - 1, samples)
    awaited = sorted({sensor for run in runs.values() for sensor in run.ledger.present})
    if config.lockstep and awaited:
        log.info("waiting for %s to return", ", ".join(map(repr, awaited)))
