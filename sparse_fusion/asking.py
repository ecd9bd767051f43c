"""Asking a center's page, for the commands that read from it."""

import json
from dataclasses import dataclass
from typing import Annotated, Any
from urllib.parse import urlencode

import typer

from protocol import endpoints
from protocol.errors import printable
from sparse_fusion.options.page import PageOptions

# A busy center holds an answer back for up to 3 seconds.
_PATIENCE = 10.0
# A center that listens on every address is asked at loopback.
_LOOPBACK = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "[::1]"}

HttpOption = Annotated[str, typer.Option(metavar="HOST:PORT", help="The center's page.")]
TokenOption = Annotated[
    str | None, typer.Option(metavar="TOKEN", help="The center's --http-token.")
]
ModelsOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Of this model only. A * matches any characters."),
]


@dataclass(frozen=True)
class AskOptions:
    http: HttpOption = PageOptions.http
    http_token: TokenOption = None

    def get(self, route: str, **query: object) -> Any:
        """The JSON at a route such as /api/status. A query's value of None is left out.

        Raises OSError if no center answers, and ValueError if it refuses.
        """
        given = urlencode({name: value for name, value in query.items() if value is not None})
        status, body = self._fetch(f"{route}?{given}" if given else route)
        if status == 401:
            raise ValueError(
                f"the center at {self.http} asks for its token: give it with --http-token"
            )
        try:
            answer = json.loads(body)
        except ValueError:
            answer = None
        if status == 200 and answer is not None:
            return answer
        if isinstance(answer, dict) and "error" in answer:
            raise ValueError(str(answer["error"]))
        said = printable(body.strip(), 100)
        raise ValueError(f"{self.http} gave no center's {route}, but {status}: {said}")

    def _fetch(self, target: str) -> tuple[int, str]:
        # Not urllib, which would send the token through a proxy, or after a redirect.
        from contextlib import closing
        from http.client import HTTPConnection, HTTPException

        headers = {"Authorization": f"Bearer {self.http_token}"} if self.http_token else {}
        try:
            with closing(HTTPConnection(self._place(), timeout=_PATIENCE)) as connection:
                connection.request("GET", target, headers=headers)
                response = connection.getresponse()
                return response.status, response.read().decode(errors="replace")
        except (OSError, HTTPException) as error:
            cause = getattr(error, "strerror", None) or error
            raise OSError(f"no center answers at {self.http} ({cause}): see its --http") from None

    def _place(self) -> str:
        try:
            host, port = endpoints.split(f"tcp://{self.http.removeprefix('http://').rstrip('/')}")
        except ValueError:
            raise ValueError(
                f"--http takes the page's HOST:PORT, such as {PageOptions.http}, not {self.http!r}"
            ) from None
        return f"{_LOOPBACK.get(host, host)}:{port}"
