"""The options that name key files."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from protocol.keys import Access, Credentials

_option = partial(typer.Option, metavar="FILE", rich_help_panel="Keys")


@dataclass(frozen=True)
class ClientKeys:
    key: Annotated[Path | None, _option(help="This client's .key_secret file.")] = None
    center_key: Annotated[Path | None, _option(help="The center's public .key file.")] = None

    def credentials(self) -> Credentials | None:
        if self.key and self.center_key:
            return Credentials.load(self.key, self.center_key)
        if self.key or self.center_key:
            raise ValueError("--key and --center-key go together: give both")
        return None


def server_access(key: Path | None, allow: Path | None) -> Access | None:
    if bool(key) != bool(allow):
        raise ValueError("--key and --allow go together: give both")
    return Access.load(key, allow) if key and allow else None
