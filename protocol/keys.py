"""CURVE key files, and the list of what each key may do."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Self

import zmq
from pydantic import AfterValidator, BaseModel, ConfigDict, TypeAdapter, ValidationError
from zmq.auth.certs import create_certificates, load_certificate
from zmq.utils import z85

from protocol.codec import describe
from protocol.models import matches


def _check_key(text: str) -> str:
    if len(text) != 40 or not set(text.encode()) <= set(z85.Z85CHARS):
        raise ValueError("a key is 40 characters of Z85, as keygen prints it")
    return text


PublicKey = Annotated[str, AfterValidator(_check_key)]


@dataclass(frozen=True)
class KeyPair:
    public: bytes
    secret: bytes = field(repr=False)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        public, secret = _load(path)
        if secret is None:
            raise ValueError(f"{path} holds no secret key: give the file that ends in .key_secret")
        if os.name == "posix" and os.stat(path).st_mode & 0o077:
            raise ValueError(f"others can read the secret key {path}: run chmod 600 on it")
        return cls(public, secret)


@dataclass(frozen=True)
class Credentials:
    """A client's own keys, and the public key of the center that it trusts.

    Make them with `load`, and pass them as `credentials` to `Sensor` or `subscribe`.

    Attributes
    ----------
    own : KeyPair
        The client's public and secret key.
    server : bytes
        The center's public key.

    Examples
    --------
    After `sparse-fusion keygen center` and `sparse-fusion keygen roof --send roof`:

    >>> credentials = Credentials.load("keys/roof.key_secret", "keys/center.key")
    >>> len(credentials.server)
    40
    """

    own: KeyPair
    server: bytes

    @classmethod
    def load(cls, key: str | os.PathLike[str], center_key: str | os.PathLike[str]) -> Self:
        """Read the files that `sparse-fusion keygen` wrote.

        Parameters
        ----------
        key : path
            The client's .key_secret file, which others must not be able to read.
        center_key : path
            The center's .key file.

        Returns
        -------
        Credentials
        """
        return cls(KeyPair.load(key), _load(center_key)[0])


class Rights(BaseModel):
    """One entry of an allow-list."""

    model_config = ConfigDict(strict=True, extra="forbid", frozen=True)

    key: PublicKey
    send: list[str] = []  # sensor ids, in which * stands for any text
    subscribe: bool = False
    remove: bool = False
    models: list[str] = ["*"]  # patterns of those to which the other rights apply

    def may_send_as(self, sensor: str) -> bool:
        return any(matches(pattern, sensor) for pattern in self.send)

    def covers(self, model: str) -> bool:
        return any(matches(pattern, model) for pattern in self.models)


@dataclass(frozen=True)
class Access:
    """A server's own keys, and the rights of each public key that it admits."""

    own: KeyPair
    rights: Mapping[str, Rights]

    @classmethod
    def load(cls, key: str | os.PathLike[str], allow: str | os.PathLike[str]) -> Self:
        entries = read_allow_list(Path(allow))
        rights = {entry.key: entry for entry in entries.values()}
        if len(rights) != len(entries):
            raise ValueError(f"{allow} lists one key under two names: keep one entry a key")
        return cls(KeyPair.load(key), rights)


def read_allow_list(path: Path) -> dict[str, Rights]:
    try:
        tables = tomllib.loads(path.read_text("utf-8-sig"))
        return TypeAdapter(dict[str, Rights]).validate_python(tables)
    except ValidationError as error:
        raise ValueError(f"{path} is not an allow-list: {describe(error)}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is not TOML in UTF-8: {error}") from None


def create_key_files(folder: Path, name: str) -> str:
    """Write NAME.key and NAME.key_secret, and return the public key. Nothing is overwritten."""
    public, secret = folder / f"{name}.key", folder / f"{name}.key_secret"
    if public.exists() or secret.exists():
        raise ValueError(f"a key named {name} is already in {folder}: choose another name")
    folder.mkdir(parents=True, exist_ok=True)
    # Made empty and private first, so that the secret is never open to others.
    secret.touch(0o600, exist_ok=False)
    create_certificates(folder, name)
    return _load(public)[0].decode()


def _load(path: str | os.PathLike[str]) -> tuple[bytes, bytes | None]:
    if not Path(path).is_file():
        raise ValueError(f"there is no key file {path}: make one with sparse-fusion keygen")
    try:
        public, secret = load_certificate(path)
        _check_key(public.decode())
        if secret is not None and zmq.curve_public(secret) != public:
            raise ValueError("its two keys do not belong together")
    except (ValueError, IndexError, zmq.ZMQError) as error:
        raise ValueError(f"{path} is not a key file from keygen: {error}") from None
    return public, secret
