"""Thousands of sensors that seldom send, with the real logic of both sides and no sockets."""

import numpy as np
import pytest

from fusion_center import CenterConfig
from fusion_center.decisions import admission, credit
from fusion_center.decisions.core import Core
from fusion_center.durability.run import Runs
from online_lasso import Settings
from protocol.codec import encode
from protocol.errors import ProtocolError
from protocol.limits import Limits
from protocol.messages import Error, Goodbye, Hello, Ping
from protocol.samples import pack_samples
from sensor_agent.sender import Sender
from tests.data import record

STEP = 0.25


class Crowd:
    def __init__(self, sensors, **options):
        self.now, self.pings = 0.0, 0
        self.core = Core(CenterConfig(state=None, **options), Runs("c", Settings()), self.now)
        hellos = (Hello(id=str(number), session="s") for number in range(sensors))
        self.senders = {hello.id.encode(): Sender(hello, self.now) for hello in hellos}

    def run(self, seconds, *, center_is_up=True):
        for _ in range(round(seconds / STEP)):
            self.now += STEP
            for connection, sender in self.senders.items():
                for message in sender.outgoing(self.now):
                    self.pings += isinstance(message, Ping)
                    if center_is_up:
                        self.core.handle(connection, encode(message), self.now)
            self.core.tick(self.now)
            replies = (
                self.core.take_replies() + self.core.take_group(self.now, lambda _: 100).replies
            )
            for connection, message in replies:
                self.senders[connection].handle(message, self.now)

    def stale(self):
        return sum(sender.stale for sender in self.senders.values())


@pytest.mark.parametrize(
    ("sensors", "timeout", "pause"), [(10, 10, 1), (30, 10, 3), (100, 10, 5), (100, 20, 10)]
)
def test_a_crowd_pings_less_often_and_nobody_is_lost(monkeypatch, sensors, timeout, pause):
    monkeypatch.setattr(credit, "_PINGS_A_SECOND", 10)
    crowd = Crowd(sensors, timeout=timeout)
    crowd.run(30.25)
    assert crowd.pings == sensors * 30 / pause
    assert (len(crowd.core.office.links), crowd.stale()) == (sensors, 0)
    # The next ping has four seconds for its answer, as in a small network.
    crowd.run(pause + 4, center_is_up=False)
    assert crowd.stale() == 0
    crowd.run(STEP, center_is_up=False)
    assert crowd.stale() == sensors


def test_places_that_fall_free_are_filled_again_and_no_more():
    core = Crowd(0, limits=Limits(max_sensors=50)).core

    def refusals(numbers, message=None):
        for id in map(str, numbers):
            core.handle(id.encode(), encode(message or Hello(id=id, session="s")), 0.0)
        return sum(isinstance(reply, Error) for _, reply in core.take_replies())

    assert refusals(range(40)) == refusals(range(5), Goodbye(sent=0)) == 0
    assert refusals(range(40, 60)) == 5
    assert refusals(range(5, 55)) == 0
    assert len(core.office.links) == 50


@pytest.mark.parametrize(("away", "refused"), [(9, {b"other": None}), (11, {b"back": 1})])
def test_a_sensor_that_is_cut_off_keeps_its_place_or_is_told_what_counted(away, refused):
    core, hello = Crowd(0, limits=Limits(max_sensors=1)).core, encode(Hello(id="a", session="s"))
    core.handle(b"first", hello, 0.0)
    core.handle(b"first", encode(pack_samples(0, record(np.ones((1, 2))))), 0.0)
    core.take_group(0.0, lambda _: 100)
    core.unreachable(b"first", 0.0)
    core.handle(b"other", encode(Hello(id="b", session="s")), away)
    core.handle(b"back", hello, away)
    replies = core.take_replies() + core.take_group(away, lambda _: 100).replies
    assert {to: reply.acked for to, reply in replies if isinstance(reply, Error)} == refused


def test_a_center_admits_no_more_sensors_than_its_guard_remembers(monkeypatch):
    monkeypatch.setattr(admission, "MOST_SENSORS", 20)
    Crowd(20).run(STEP)
    Crowd(21, model=Settings(guard=False)).run(STEP)
    with pytest.raises(ProtocolError, match=r"limit of 20 sensors .the guard remembers no more"):
        Crowd(21).run(STEP)
