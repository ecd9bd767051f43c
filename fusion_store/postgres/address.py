"""A database's URL, and the form of it that may be shown."""

import os
import re
from typing import Any
from urllib.parse import unquote

import psycopg
from psycopg.conninfo import conninfo_to_dict

from fusion_store.errors import StateError

_DEFAULT_SCHEMA = "sparse_fusion"
# Each with libpq's variable for it, which goes before our value, as the URL goes before both.
_DEFAULTS = {
    ("application_name", "PGAPPNAME"): "sparse-fusion",
    ("connect_timeout", "PGCONNECT_TIMEOUT"): "5",
    ("target_session_attrs", "PGTARGETSESSIONATTRS"): "read-write",
    ("keepalives_idle", ""): "10",
    ("tcp_user_timeout", ""): "20000",
}


class Address:
    """libpq's URL, with one more parameter: `schema`, which holds the state's tables."""

    def __init__(self, url: str) -> None:
        base, _, query = url.partition("?")
        pairs = [pair.partition("=") for pair in query.split("&") if pair]
        rest = "&".join("".join(pair) for pair in pairs if pair[0] != "schema")
        given = _parsed(f"{base}?{rest}" if rest else base)
        named = [unquote(value) for name, _, value in pairs if name == "schema"]
        options = given.get("options", os.environ.get("PGOPTIONS", ""))
        searched = re.findall(r"search_path=\"?([^\s,\"]+)", options)
        self.schema: str = [_DEFAULT_SCHEMA, *searched, *named][-1]
        if not re.fullmatch(r"[\w-]{1,63}", self.schema, re.ASCII):
            raise StateError("a schema's name has 1 to 63 letters, digits, - and _")
        ours = {name: value for (name, key), value in _DEFAULTS.items() if key not in os.environ}
        self.parameters: dict[str, Any] = ours | given | {"client_encoding": "UTF8"}
        user, port = given.get("user"), given.get("port")
        self.shown = (
            f"postgresql://{f'{user}@' if user else ''}{given.get('host', '')}"
            f"{f':{port}' if port else ''}/{given.get('dbname', '')}"
            f"{f'?schema={self.schema}' if self.schema != _DEFAULT_SCHEMA else ''}"
        )


def _parsed(url: str) -> dict[str, Any]:
    # libpq's complaints quote the URL, and it takes the end of an unescaped password for a host.
    try:
        given: dict[str, Any] = conninfo_to_dict(url)
    except (psycopg.Error, UnicodeError):
        given = {"host": "@"}
    named = given.get("host", "") + given.get("dbname", "")
    if "@" in named or not re.fullmatch(r"[\d,]*", given.get("port", "")):
        raise StateError(
            "the database's URL cannot be read: write it as postgresql://USER@HOST:PORT/DATABASE, "
            "and put a password in PGPASSWORD, or escape its signs, as %40 for @"
        )
    return given
