"""Peers with real state folders on a simulated network, where a seed decides every event."""

import random
from collections import deque
from itertools import count

import numpy as np

from online_lasso.shards.modes import new_shard
from protocol.peer_messages import Columns
from sensor_agent.peer.config import PeerConfig
from sensor_agent.peer.journal import Journal
from sensor_agent.peer.member import Member
from sensor_agent.peer.network import Network
from sensor_agent.peer.node import UP, Node
from sensor_agent.peer.outlet import Outlet


class Killed(BaseException):
    pass


class Host:
    """One peer, through all its restarts. Its source cannot be read a second time."""

    def __init__(self, world, config, table):
        self.world, self.config, self.rows = world, config, np.column_stack(table)
        self.shown, self.node, self.left, self.fuse = [], None, False, None

    def start(self):
        k, config = self.rows.shape[1] - 1, self.config
        columns = Columns(id=config.id, features=k, names=None, complex=False)
        shard = new_shard(k, config.model)
        self.journal = Journal(config, columns, shard)
        self.member = Member(
            config, columns, shard, self.journal, Outlet(config.id, self._show, None).emit
        )
        self.node = Node(config, self.member, self._send, self.world.now)
        self.member.show()
        self.world.connect(config.id)
        if config.parent:
            self.node.introduce()

    def stop(self, *, left=False):
        self.journal.close()
        self.node, self.left, self.fuse = None, left, None
        self.world.hang_up(self.config.id, flush=left)

    def read(self, most):
        backlog = self.member.backlog
        if self.member.round and not backlog.ended and len(backlog.rows) < 20:
            self.member.take(self.rows[backlog.taken : backlog.taken + most])

    def _burn(self):
        if self.fuse is not None:
            self.fuse -= 1
            if self.fuse < 0:
                raise Killed

    def _show(self, estimate):
        self._burn()
        self.shown.append(estimate.as_json())

    def _send(self, connection, frame):
        self._burn()
        self.world.send(self.config.id, connection, frame)


class Wire:
    """A connection from a child to its parent."""

    def __init__(self, name):
        self.name, self.up, self.down = name, deque(), deque()


class World:
    def __init__(self, seed, links, tables, model, folder, lost=()):
        self.random, self.now, self._names = random.Random(seed), 0.0, count()
        network = Network.connect({peer: f"ipc://{peer}" for peer in tables}, links, lost)
        self.parents, self.wires, self.hosts = network.parents, {}, {}
        for peer in network.endpoints:
            table = tables[peer]
            state = folder and folder / peer
            config = PeerConfig(id=peer, network=network, model=model, state=state)
            self.hosts[peer] = Host(self, config, table)
            self.connect(peer)

    def connect(self, child):
        if self.parents[child]:
            self.wires[child] = Wire(str(next(self._names)).encode())

    def hang_up(self, peer, *, flush):
        """What is on its way to the peer is lost, and so may be what it has sent."""
        for child, wire in list(self.wires.items()):
            if child == peer and not flush:
                while wire.up and self.random.random() < 0.5:
                    wire.up.pop()
            elif self.parents[child] == peer:
                self.connect(child)
                kept = len(wire.down) if flush else self.random.randint(0, len(wire.down))
                self.wires[child].down.extend(list(wire.down)[:kept])

    def send(self, peer, connection, frame):
        if connection == UP:
            self.wires[peer].up.append(frame)
        for wire in self.wires.values():
            if wire.name == connection:
                wire.down.append(frame)

    def run(self, disturb=lambda host: None):
        """Run until all have left. `disturb` may light a host's fuse, or break its connection."""
        hosts = list(self.hosts.values())
        while hosts := [host for host in hosts if not host.left]:
            host = self.random.choice(hosts)
            self.now += 0.001
            assert self.now < 600, f"{[host.config.id for host in hosts]} never finished"
            try:
                if host.node:
                    disturb(host)
                    self._act(host)
                elif self.random.random() < 0.02:
                    host.start()
            except Killed:
                host.stop()

    def _act(self, host):
        peer, node, chance = host.config.id, host.node, self.random.random()
        if chance < 0.02:
            node.tick(self.now)
        elif chance < 0.2:
            host.read(self.random.randint(1, 9))
        for child, wire in self.wires.items():
            frames = wire.down if child == peer else wire.up if self.parents[child] == peer else ()
            while frames and self.random.random() < 0.8:
                node.handle(UP if child == peer else wire.name, frames.popleft(), self.now)
        node.advance()
        if node.done():
            host.stop(left=True)
