"""`sparse-fusion peer`"""

import logging
import traceback
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import quote

import typer

from protocol.estimate import Estimate
from protocol.limits import SILENCE
from sensor_agent.pacing import in_thread
from sparse_fusion.loading import loading
from sparse_fusion.options.files import FileOptions
from sparse_fusion.options.keys import server_access
from sparse_fusion.options.limits import LimitOptions
from sparse_fusion.options.model import ModelOptions
from sparse_fusion.options.simulation import SimulationOptions
from sparse_fusion.options.source import Rate, Simulate, default_id, open_source, source_rate
from sparse_fusion.process import MISTAKES, report, run, run_loop

log = logging.getLogger(__name__)
_keys = partial(typer.Option, rich_help_panel="Keys")

Work = Callable[[Callable[[Estimate], None]], Awaitable[int]]


def peer(
    *,
    paths: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE]...", help="A table, or - for standard input. With MPI, every sensor's."
        ),
    ] = None,
    id: Annotated[
        str | None, typer.Option(metavar="NAME", help="This peer's id in the network file.")
    ] = None,
    network: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The links, and every peer's endpoint.")
    ] = None,
    engine: Annotated[
        Literal["zeromq", "mpi"], typer.Option(help="With mpi, start the command under mpiexec.")
    ] = "zeromq",
    state: Annotated[
        str | None,
        typer.Option(
            metavar="DIR|off",
            help="This peer's own folder. off keeps nothing.",
            show_default="peer-state/NAME",
        ),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Where to bind.", show_default="as in the network"),
    ] = None,
    publish: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Serve estimates to: watch --publish ENDPOINT"),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print every estimate, one a line.")] = False,
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="The silence after which a neighbour is named as lost.",
            show_default=f"{SILENCE:g}",
        ),
    ] = None,
    rate: Rate = None,
    simulate: Simulate = False,
    files: FileOptions,
    simulation: SimulationOptions,
    model: ModelOptions,
    key: Annotated[Path | None, _keys(metavar="FILE", help="This peer's .key_secret file.")] = None,
    allow: Annotated[
        Path | None, _keys(metavar="FILE", help="The allow-list, with the neighbours' keys.")
    ] = None,
    insecure: Annotated[
        bool, _keys("--insecure", help="Allow binding beyond loopback without keys.")
    ] = False,
    limits: LimitOptions,
) -> None:
    """Estimate together with other peers, with no center. Samples stay where they are."""
    if files.sensor is not None:
        raise ValueError("--sensor is for fit, agent and predict: give each peer its own file")
    if files.several:
        raise ValueError("peers share one model: --group and a second --target need a center")
    paths, files = files.paired(paths or [])

    def over_zeromq() -> None:
        with loading():
            from sensor_agent.peer.config import PeerConfig
            from sensor_agent.peer.network import Network
            from sensor_agent.peer.service import run_peer

        if id is None or network is None:
            raise ValueError("a peer needs --id and --network, unless it has --engine mpi")
        if len(paths) > 1:
            raise ValueError("a peer reads one file: start one for each, or use --engine mpi")
        config = PeerConfig(
            id=id,
            network=Network.load(network),
            model=model.settings(),
            state=_state_folder(state, id),
            weights=files.weight is not None,
            listen=listen,
            publish=publish,
            rate=source_rate(rate, simulate, simulation),
            timeout=SILENCE if timeout is None else timeout,
            limits=limits.limits(),
            access=server_access(key, allow),
            insecure=insecure,
        )
        path = paths[0] if paths else None

        async def take_part(show: Callable[[Estimate], None]) -> int:
            # Opening waits for a live source's first line, and a signal must be heard meanwhile.
            source = await in_thread(lambda: open_source(path, simulate, id, files, simulation))
            return await run_peer(config, source, show)

        if run(_showing(take_part, json)) is None:
            log.info("stopped")

    def over_mpi() -> None:
        with loading():
            from sensor_agent.peer.mpi import Cluster, ClusterConfig, run_rank

            cluster = Cluster()
        try:
            _refuse_for_mpi(
                id=id,
                network=network,
                state=None if state == "off" else state,
                listen=listen,
                timeout=timeout,
                max_queued_mib=limits.max_queued_mib != LimitOptions.max_queued_mib or None,
            )
            if (key or insecure) and not publish:
                raise ValueError("with --engine mpi, keys guard only --publish: give it too")
            if cluster.drops_input and not cluster.rank and {"-", "/dev/stdin"} & set(paths):
                log.warning(
                    "MPICH's mpiexec ends a job whose standard input gets 64 KiB ahead of it: "
                    "for more, give a file or a named pipe (mkfifo)"
                )
            config = ClusterConfig(
                model=model.settings(),
                limits=limits.limits(),
                rate=source_rate(rate, simulate, simulation),
                publish=publish,
                access=None if cluster.rank else server_access(key, allow),
                insecure=insecure,
            )
            sources = {
                sensor: open_source(path, simulate, sensor, files, simulation)
                for sensor, path in _deal(paths, cluster.rank, cluster.size)
            }
            work = partial(run_rank, cluster, config, sources)
            # Not `run`: a rank that waits for others gives its event loop no turn to stop in.
            run_loop(work(lambda _: None) if cluster.rank else _showing(work, json))
        except BaseException as error:
            cluster.abort(partial(_explain, error))

    (over_mpi if engine == "mpi" else over_zeromq)()


async def _showing(work: Work, json: bool) -> int:
    from sparse_fusion.views import JsonLines, LiveView

    async with JsonLines() if json else LiveView() as view:
        instances = await work(view.show)
    log.info("all data has ended, at t = %d", instances)
    return instances


def _explain(error: BaseException) -> None:
    if isinstance(error, KeyboardInterrupt):
        report("the job was stopped by a signal")
    elif isinstance(error, MISTAKES):
        report(str(error) or type(error).__name__)
    else:
        traceback.print_exception(error)


def _state_folder(state: str | None, id: str) -> Path | None:
    if state is None:
        # Quoted, since an id may hold a slash or be "..".
        return Path("peer-state", quote(id, safe="").replace(".", "%2E"))
    return None if state == "off" else Path(state)


def _deal(paths: list[str], rank: int, ranks: int) -> list[tuple[str, str | None]]:
    """One rank's sensors, and their files. Without files, each rank is one simulated sensor."""
    if not paths:
        return [(f"rank-{rank}", None)]
    if "-" in paths[1:]:
        raise ValueError("only rank 0 has standard input: give - as the first file")
    # The number keeps two files of one name apart.
    sensors = [f"{default_id(path)[:100]} ({index + 1})" for index, path in enumerate(paths)]
    return [(sensors[index], paths[index]) for index in range(rank, len(paths), ranks)]


def _refuse_for_mpi(**options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(
                f"--{name.replace('_', '-')} is not for --engine mpi, where mpiexec joins the "
                "ranks and a failed job starts over: leave it out"
            )
