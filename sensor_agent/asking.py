"""Single questions to a center: for a run's recipe or handovers, or to remove a model."""

import logging
import time
from contextlib import closing
from typing import Any

import zmq

from protocol.bundles import bundled
from protocol.choice import connect
from protocol.codec import decode, encode
from protocol.errors import ProtocolError, printable, too_old_for_models
from protocol.keys import Credentials
from protocol.limits import PING_EVERY, SILENCE
from protocol.messages import AskRecipe, Bundle, Error, Handovers, Message, Remove, RunRecipe
from protocol.models import check_name
from protocol.recipe import read_recipe

log = logging.getLogger(__name__)


async def run_recipe(
    endpoint: str, id: str, credentials: Credentials | None = None, model: str = ""
) -> dict[str, Any] | None:
    """Return the recipe of a run whose model matches the pattern, or None if none has one.

    It waits for a center that is not there yet, and may be cancelled. The sensor `id` does not
    join, but the key must have the right to send under it.
    """
    question = encode(AskRecipe(id=id, model=model or None))
    # An older center would ignore the model. It does refuse a bundle.
    answer = await ask(endpoint, next(bundled([(0, question)])) if model else question, credentials)
    return read_recipe(answer.recipe) if isinstance(answer, RunRecipe) else None


async def remove_model(endpoint: str, model: str, credentials: Credentials | None = None) -> None:
    """Return once the center has removed the model for good. It waits for one that is not there."""
    if await ask(endpoint, encode(Remove(model=check_name(model))), credentials) is None:
        raise too_old_for_models()


async def ask(endpoint: str, question: bytes, credentials: Credentials | None) -> Message | None:
    """Return the answer, or None if the center is too old to know the question."""
    absent = False
    while True:
        with closing(connect(zmq.DEALER, endpoint, credentials)) as channel:
            channel.send(question)
            until = time.monotonic() + SILENCE
            while time.monotonic() < until:
                answer = (frame := channel.receive()) and decode(frame)
                match decode(answer.frames[0]) if isinstance(answer, Bundle) else answer:
                    case RunRecipe() | Remove() | Handovers() as message:
                        return message
                    case Error(code="invalid"):
                        return None
                    case Error(code=code, message=cause):
                        raise ProtocolError(code, printable(cause))
                if frame is None:
                    channel.check_handshake()
                await channel.wait(PING_EVERY / 4)
        if not absent:
            log.warning("no answer from %s: still trying", endpoint)
        absent = True
