"""Who may read: the check of the Host header, and of the token."""

import hashlib
import hmac
import ipaddress
import re
import socket
from urllib.parse import urlencode

from aiohttp import web
from aiohttp.typedefs import Handler

from fusion_center.config import CenterConfig
from protocol.endpoints import is_loopback

_PORT = re.compile(r":\d*$")


class Guard:
    def __init__(self, config: CenterConfig, host: str, port: int) -> None:
        self._exposed = not is_loopback(host)
        names = [host, *config.http_names, *([socket.gethostname()] if self._exposed else [])]
        self._names = {name.lower() for name in names}
        self._digest = _digest(config.http_token) if config.http_token else None
        # A browser shares one host's cookies among all its ports.
        self._cookie = f"sparse-fusion-{port}"

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._is_ours(request.headers.get("Host", "")):
            raise web.HTTPForbidden(
                text="unknown Host: use the center's address, or add the name to --http-names\n"
            )
        if self._digest is not None and request.path != "/healthz":
            self._check_token(request, self._digest)
        return await handler(request)

    def _is_ours(self, header: str) -> bool:
        """Another site can point its own name at this server, but not an address or our names."""
        host = _PORT.sub("", header).lower()
        return host in self._names or is_loopback(host) or (self._exposed and _is_address(host))

    def _check_token(self, request: web.Request, digest: str) -> None:
        in_link = request.query.get("token", "")
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        proofs = [_digest(in_link), _digest(bearer if scheme.lower() == "bearer" else "")]
        proofs.append(request.cookies.get(self._cookie, ""))
        if not any(proof.isascii() and hmac.compare_digest(proof, digest) for proof in proofs):
            raise web.HTTPUnauthorized(
                headers={"WWW-Authenticate": "Bearer"},
                text="a token is needed: open /?token=TOKEN, or send Authorization: Bearer TOKEN\n",
            )
        if in_link and request.path == "/":
            # The token leaves the address bar, and the page's own requests carry the cookie.
            rest = {name: value for name, value in request.query.items() if name != "token"}
            onward = web.HTTPSeeOther(f"./?{urlencode(rest)}" if rest else "./")
            onward.set_cookie(self._cookie, digest, httponly=True, samesite="Lax")
            raise onward


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return False
    return True
