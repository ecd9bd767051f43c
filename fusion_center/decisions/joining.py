"""Who is live: hellos, pings, two claims to one id, and silence."""

from itertools import count

from fusion_center.decisions.admission import Places, Room, check_purpose
from fusion_center.decisions.desk import Desk
from fusion_center.decisions.roster import Challenge, Link
from fusion_center.durability.ledger import Left
from protocol.errors import ProtocolError
from protocol.messages import Error, Ping
from protocol.shape import Shape


class Joining:
    def __init__(self, desk: Desk, room: Room) -> None:
        self._desk, self._places = desk, Places(room, desk.ledger, desk.roster)
        self._nonces = count(1)

    def hello(self, link: Link, now: float) -> None:
        desk, hello = self._desk, link.hello
        if desk.run.failure:
            raise ProtocolError("failed", desk.run.failure)
        own = desk.roster.by_connection.get(link.connection)
        if own is not None and own.hello != hello:
            raise ProtocolError("invalid", "a different hello needs a new connection")
        check_purpose(desk.config, hello.names)
        if desk.ledger.shape is not None:
            desk.ledger.shape.match(link.features, hello.names, hello.complex, hello.recipe)
        elif link.features is not None:
            desk.office.model_room.check(
                link.model, Shape(link.features, None, bool(hello.complex))
            )
        try:
            self._places.take(hello.id, now)
        except ProtocolError as error:
            if not (acked := desk.received(link)):
                raise
            # It may not know yet that these samples have counted.
            desk.monitor.refused(None, error)
            desk.say_after_commit(link, Error(code=error.code, message=str(error), acked=acked))
            return
        holder = desk.roster.by_sensor.get(hello.id)
        if own is not None or (holder and holder.hello.session != hello.session):
            # The welcome may be held up by a long update, or by a challenge.
            desk.say(link, Ping())
        if holder is None or holder.hello.session == hello.session:
            self._admit(own or link, now)
        elif holder.challenge is None:
            holder.challenge = Challenge(link, next(self._nonces), now)
            desk.say(holder, Ping(nonce=holder.challenge.nonce))
        else:
            holder.challenge.claimant = link

    def ping(self, link: Link, ping: Ping) -> None:
        if ping.nonce is None:
            self._desk.check_nothing_missing(link, ping.sent or 0)
            self._desk.say(link, Ping())
            self._desk.credit.asking.add(link.sensor)
        elif link.challenge and link.challenge.nonce == ping.nonce:
            self._uphold(link, link.challenge)

    def watch(self, link: Link, now: float) -> None:
        """Look after a link that is quiet, or challenged."""
        desk, timeout = self._desk, self._desk.config.timeout
        if link.sensor in desk.credit.unwelcomed:
            # It is the center that keeps this one waiting.
            link.heard = now
        elif now - link.heard > timeout:
            self.lose(link, now)
        elif link.challenge and now - link.challenge.since > timeout:
            self._uphold(link, link.challenge)
        elif link.challenge:
            desk.say(link, Ping(nonce=link.challenge.nonce))

    def give_up_on_absent(self, now: float) -> None:
        """Those that have not come back after a restart."""
        desk = self._desk
        for sensor in sorted(desk.ledger.present - desk.roster.by_sensor.keys()):
            desk.record(Left(sensor), now)

    def cut_off(self, link: Link, now: float) -> None:
        """Its connection has closed. If it lives, it comes back to hear what has counted."""
        self._places.hold(link.sensor, now + self._desk.config.timeout)
        self.lose(link, now)

    def lose(self, link: Link, now: float) -> None:
        desk, lockstep = self._desk, self._desk.config.lockstep
        desk.monitor.lost(link.sensor, awaited=lockstep and link.sensor in desk.ledger.present)
        # In lock-step only a goodbye ends the waiting, so a restart cannot change the instances.
        if not lockstep:
            desk.record(Left(link.sensor), now)
        self.release(link, now)

    def release(self, link: Link, now: float) -> None:
        """End a link. Its id goes to whoever has claimed it."""
        self._desk.roster.remove(link)
        if link.challenge is not None:
            claimant = link.challenge.claimant
            claimant.heard = now
            if claimant.connection not in self._desk.roster.by_connection:
                self._admit(claimant, now)

    def _admit(self, link: Link, now: float) -> None:
        desk = self._desk
        # A hello for a stream that has left may be an old one that was held up, and lock-step
        # would wait for ever. So that stream joins with its next new sample.
        if not desk.received(link):
            desk.join(link, now)
        if desk.roster.by_sensor.get(link.sensor) is not link:
            desk.roster.add(link)
            desk.monitor.joined(link.sensor)
        desk.credit.unwelcomed.add(link.sensor)

    def _uphold(self, link: Link, challenge: Challenge) -> None:
        cause = f"a live sensor already has the id {link.sensor!r}: choose another with --id"
        self._desk.refuse(challenge.claimant.connection, ProtocolError("duplicate_id", cause))
        link.challenge = None
