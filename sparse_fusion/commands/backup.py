"""`sparse-fusion backup`"""

import logging
from typing import Annotated

import typer

log = logging.getLogger(__name__)


def backup(
    *,
    destination: Annotated[
        str,
        typer.Argument(metavar="DESTINATION", help="A folder or postgresql:// URL with no state."),
    ],
    state: Annotated[
        str, typer.Option(metavar="DIR|URL", help="The center's --state, or a backup to restore.")
    ] = "fusion-state",
) -> None:
    """Copy a center's state, also while it runs. A center can start from the copy."""
    from fusion_store.backup import copy_state

    log.info("copied the state in %s to %s", *copy_state(state, destination))
