"""`sparse-fusion keygen`"""

import json
import re
from pathlib import Path
from typing import Annotated

import typer

from protocol.keys import create_key_files, read_allow_list
from sparse_fusion.lines import say


def keygen(
    *,
    name: Annotated[str, typer.Argument(metavar="NAME", help="Whose key it is.")],
    folder: Annotated[Path, typer.Option("--dir", metavar="DIR", help="Where to write.")] = Path(
        "keys"
    ),
    send: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Let it send as this sensor; * is any text. Repeatable."),
    ] = None,
    subscribe: Annotated[bool, typer.Option("--subscribe", help="Let it subscribe.")] = False,
    remove: Annotated[bool, typer.Option("--remove", help="Let it remove models.")] = False,
    model_name: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Keep its rights to these models; * is any text. Repeatable.",
            show_default="all",
        ),
    ] = None,
) -> None:
    """Make a key pair, for a center or a client on another machine.

    With --send, --subscribe or --remove, the key is also entered in DIR/allow.toml.
    """
    if not re.fullmatch(r"\w[\w.-]*", name, re.ASCII):
        raise ValueError(f"{name!r} cannot name a key: use letters, digits, '.', '-' and '_'")
    if not all(sensor and sensor.isprintable() for sensor in send or ()):
        raise ValueError("--send needs an id without control characters")
    allow, listed = folder / "allow.toml", send or subscribe or remove
    if model_name and not (listed and all(map(str.isprintable, model_name))):
        raise ValueError("--model-name takes printable text, with --send, --subscribe or --remove")
    if listed and allow.exists() and name in read_allow_list(allow):
        raise ValueError(f"{allow} already lists {name}: choose another name, or remove the entry")
    public = create_key_files(folder, name)
    if listed:
        entry = {"key": public, "send": send or [], "subscribe": subscribe}
        entry |= ({"remove": True} if remove else {}) | (
            {"models": model_name} if model_name else {}
        )
        with allow.open("a", encoding="utf-8") as file:
            # These values are spelled alike in JSON and in TOML.
            lines = [f"{key} = {json.dumps(entry[key], ensure_ascii=False)}" for key in entry]
            file.write("\n".join(["", f'["{name}"]', *lines, ""]))
    say(f"secret key  {folder / name}.key_secret")
    say(f"public key  {folder / name}.key  {public}")
    if listed:
        say(f"rights      {allow}")
