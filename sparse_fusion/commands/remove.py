"""`sparse-fusion remove`"""

import logging
from typing import Annotated

import typer

from protocol.endpoints import DEFAULT_CENTER
from protocol.models import shown
from sensor_agent.asking import remove_model
from sparse_fusion.options.keys import ClientKeys
from sparse_fusion.process import run

log = logging.getLogger(__name__)


def remove(
    *,
    names: Annotated[
        list[str], typer.Argument(metavar="NAME", help="A model's exact name: * is only a star.")
    ],
    center: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="The address that sensors use.")
    ] = DEFAULT_CENTER,
    keys: ClientKeys,
) -> None:
    """Remove named models from a running center, with all that they have learnt."""

    async def ask() -> None:
        for name in names:
            await remove_model(center, name, keys.credentials())
            log.info("%s is removed", shown(name))

    run(ask())
