"""Binding a center's two sockets, behind its keys."""

import asyncio
from contextlib import AsyncExitStack
from typing import Any

import zmq

from fusion_center.decisions.core import Core
from fusion_center.inlet import Inlet
from protocol import endpoints
from protocol.broadcast.publisher import Publisher
from protocol.gate import Gate

_TRIES_FOR_A_PAIR = 200


def bind(core: Core, stack: AsyncExitStack) -> tuple[Inlet, str, Publisher]:
    """Return the inlet, its endpoint as bound, and the publisher. `stack` closes them."""
    config, keys, rights = core.config, None, None
    context: zmq.Context[Any] = zmq.Context()
    stack.push_async_callback(asyncio.to_thread, context.term)
    if config.access is not None:
        keys, rights = config.access.own, config.access.rights
        subscribers = {key for key in rights if rights[key].subscribe}
        # Every listed key reaches the inlet, so that one without the right is told why.
        stack.callback(Gate(context, {"send": rights.keys(), "subscribe": subscribers}).close)
    inlet = Inlet(core, context)
    stack.callback(inlet.close, 0.5)
    any_pair = config.listen.endswith((":0", ":*")) and config.publish is None
    tries_left = _TRIES_FOR_A_PAIR if any_pair else 1
    while True:
        listen = inlet.bind(config.listen, keys, "send")
        try:
            publish = config.publish or endpoints.publishing(listen)
            publisher = Publisher(publish, context, keys, rights)
        except (OSError, ValueError):
            if (tries_left := tries_left - 1) == 0:
                raise
            inlet.socket.unbind(listen)
        else:
            stack.callback(publisher.close)
            return inlet, listen, publisher
