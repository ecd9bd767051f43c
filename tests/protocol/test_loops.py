"""The loop for Windows, on a select() with the limit that it has there."""

import asyncio
import select
import socket
from contextlib import ExitStack

import pytest

from protocol import loops


@pytest.mark.parametrize("heard", [0, 24])
def test_loop_hears_any_of_more_sockets_than_one_select_takes(monkeypatch, heard):
    def limited(*lists):
        if max(map(len, lists[:3])) > 12:
            raise ValueError("too many file descriptors in select()")
        return unlimited(*lists)

    unlimited = select.select
    monkeypatch.setattr(select, "select", limited)
    monkeypatch.setattr(loops.WideSelector, "_select", staticmethod(limited))
    monkeypatch.setattr(loops, "_MOST", 10)
    with ExitStack() as stack:
        loop = asyncio.SelectorEventLoop(loops.WideSelector())
        stack.callback(loop.close)
        pairs = [[*map(stack.enter_context, socket.socketpair())] for _ in range(25)]
        result = loop.create_future()
        for number, (own, _) in enumerate(pairs):
            loop.add_reader(own, lambda n=number, own=own: result.set_result((n, own.recv(9))))
        loop.call_later(0.02, pairs[heard][1].send, b"news")
        assert loop.run_until_complete(result) == (heard, b"news")
