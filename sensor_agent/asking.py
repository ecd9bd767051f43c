"""Asking a center for its run's recipe, before joining it."""

import logging
import time
from contextlib import closing
from typing import Any

import zmq

from protocol.channel import Client
from protocol.codec import decode, encode
from protocol.errors import ProtocolError, printable
from protocol.keys import Credentials
from protocol.limits import PING_EVERY, SILENCE
from protocol.messages import AskRecipe, Error, RunRecipe
from protocol.recipe import read_recipe

log = logging.getLogger(__name__)


async def run_recipe(
    endpoint: str, id: str, credentials: Credentials | None = None
) -> dict[str, Any] | None:
    """Return the recipe of the center's run, or None if it has none.

    It waits for a center that is not there yet, and may be cancelled. The sensor `id` does not
    join, but the key must have the right to send under it.
    """
    question, absent = encode(AskRecipe(id=id)), False
    while True:
        with closing(Client(zmq.DEALER, endpoint, credentials)) as channel:
            channel.send(question)
            until = time.monotonic() + SILENCE
            while time.monotonic() < until:
                match (frame := channel.receive()) and decode(frame):
                    case RunRecipe(recipe=text):
                        return read_recipe(text)
                    case Error(code="invalid"):
                        # An older center does not know the question, and keeps no recipe.
                        return None
                    case Error(code=code, message=message):
                        raise ProtocolError(code, printable(message))
                if frame is None:
                    channel.check_handshake()
                await channel.wait(PING_EVERY / 4)
        if not absent:
            log.warning("no answer from %s: still trying", endpoint)
        absent = True
