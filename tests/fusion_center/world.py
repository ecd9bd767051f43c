"""The real center and sensor logic, in a seeded world of bad networks and crashes."""

import heapq
import itertools
import json
import random
import types
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from fusion_center import CenterConfig
from fusion_center.decisions.core import Core
from fusion_center.durability.journal import Journal, new_identity
from fusion_center.durability.ledger import Ledger
from fusion_center.durability.records import unpack_events
from fusion_center.durability.run import Run
from fusion_center.pipeline import Pipeline
from online_lasso import Settings
from protocol.codec import decode, encode
from protocol.errors import ProtocolError
from protocol.limits import Limits
from protocol.messages import Hello
from sensor_agent.sender import Sender, StateLostError
from tests.data import record, sparse_samples

SENSORS, SAMPLES, STEP = 3, 24, 0.1
FORGETTINGS = 1.0, 0.95, "auto"


class BrokenPromise(AssertionError):
    pass


def rows_of(index):
    """Sample j is y = 3^j on a sensor's own column, so Σ g·y tells how often each one counted."""
    rows = np.zeros((SAMPLES, SENSORS + 1))
    rows[:, index], rows[:, -1] = 1, 3.0 ** np.arange(SAMPLES)
    return rows


def faulty_rows():
    """Samples of one x, where sensor 1 has spikes and sensor 2 is stuck for a while."""
    G, y, _ = sparse_samples(0, (SENSORS, SAMPLES, 2))
    y[1, 2::9], y[2, 12:19] = -9999, 25
    return np.dstack([G, y])


class Disk:
    """Stands in for a Store. It outlives a crash with just what was written."""

    def __init__(self, identity):
        self.identity, self.log, self.saved = identity, [], (None, {})
        self.history = []  # every record, also those that a snapshot has replaced

    def append(self, record):
        self.log.append(record)
        self.history.append(record)

    def replace_snapshot(self, summary, arrays):
        self.saved = json.loads(json.dumps(summary)), {n: a.copy() for n, a in arrays.items()}
        self.log = []

    def snapshot(self):
        return self.saved

    def records(self):
        return list(self.log)

    def reading(self):
        return nullcontext()

    def start_writing(self):
        pass


@types.coroutine
def pause():
    """Messages may arrive here, and the center may crash."""
    yield


class Agent:
    """A sensor that trickles its samples out, or one on a file, which may be restarted."""

    def __init__(self, world, index):
        self.world, self.index, self.on_file = world, index, world.random.random() < 0.5
        self.acked = 0
        self.start()

    def start(self):
        stream, session = "file" if self.on_file else None, str(next(self.world.numbers))
        hello = Hello(id=f"s{self.index}", session=session, stream=stream)
        self.sender, self.given = Sender(hello, self.world.now), 0
        self.reconnect()

    def reconnect(self):
        self.world.owners.pop(getattr(self, "connection", None), None)
        self.connection = str(next(self.world.numbers)).encode()
        self.world.owners[self.connection] = self
        self.sender.connect(self.world.now)

    def receive(self, frame):
        try:
            self.sender.handle(decode(frame), self.world.now)
        except StateLostError as error:
            raise BrokenPromise(error) from None
        except ProtocolError as error:
            # A late answer from the process before can make the id look taken.
            assert self.on_file and error.code == "duplicate_id", error  # noqa: PT017, PT018
            self.start()
        self.acked = max(self.acked, self.sender.acked)

    def step(self):
        sender, rows = self.sender, self.world.rows[self.index]
        if not self.on_file:
            fresh = rows[self.given : self.given + self.world.random.randrange(3)]
        elif sender.welcome and not sender.closing:
            self.given, fresh = sender.acked, rows[sender.acked :]
        else:
            fresh = rows[:0]
        if len(fresh):
            sender.put(record(fresh))
        self.given += len(fresh)
        sender.closing = self.given == SAMPLES
        for message in sender.outgoing(self.world.now):
            self.world.post(self.world.to_center, self.connection, encode(message))
        if sender.stale:
            self.reconnect()


class World:
    """Also the pipeline's shell."""

    model, rows = Settings(mode="paper"), tuple(map(rows_of, range(SENSORS)))

    def __init__(self, seed, pipeline=Pipeline):
        self.random, self.numbers, self.now = random.Random(seed), itertools.count(), 1.0
        self.config = CenterConfig(
            model=self.model,
            sensors=self.random.choice([1, SENSORS]),
            wait=self.random.choice([0, 0.3, 2, float("inf")]),
            timeout=3,
            limits=Limits(max_queued=self.random.choice([500, 2**20])),
        )
        self.disk, self.make_pipeline = Disk(new_identity(self.config.model)), pipeline
        self.trouble = self.random.uniform(0.2, 1)
        self.mail, self.owners, self.published, self.crashes = [], {}, {}, 0
        self.agents = [Agent(self, index) for index in range(SENSORS)]
        self.start_center()

    def run(self):
        for _ in range(100):
            self.step()
        self.trouble = 0
        for _ in range(1000):
            self.step()
            if all(agent.sender.finished for agent in self.agents) and not self.mail:
                break
        else:
            raise BrokenPromise("the sensors never finished")
        # What a hello that was held up still keeps waiting is applied here.
        self.start_center()
        for _ in self.pipeline.carry_out(
            self.core.take_group(self.now, 999, flush=True)
        ).__await__():
            pass
        self.check_the_end()

    def check_the_end(self):
        total = self.center_run.model.export_state()["s"]
        if not np.array_equal(total, [rows_of(0)[:, -1].sum()] * SENSORS):
            raise BrokenPromise(f"not every sample counted once: Σ g·y = {total}")

    def step(self):
        self.now += STEP
        while self.mail and self.mail[0][0] <= self.now:
            _, _, deliver, connection, frame = heapq.heappop(self.mail)
            deliver(connection, frame)
        self.core.tick(self.now)
        self.reply(self.core.take_replies())
        self.work()
        for agent in self.agents:
            if self.chance(0.02):
                agent.reconnect()
            if agent.on_file and self.chance(0.02):
                agent.start()
            agent.step()
        if self.chance(0.04):
            self.crashes += 1
            self.start_center()

    def work(self):
        if self.working is None:
            group = self.core.take_group(self.now, self.random.randint(1, 12))
            snapshot = self.random.random() < 0.1
            self.working = self.pipeline.carry_out(group, stopping=snapshot)
        try:
            self.working.send(None)
        except StopIteration:
            self.working = None

    def start_center(self):
        journal = Journal(self.config, self.disk)
        self.center_run = journal.recover()
        journal.take_over(self.center_run)
        ledger = self.center_run.ledger
        self.core, self.working = Core(self.config, ledger, self.now), None
        self.pipeline = self.make_pipeline(self.center_run, journal, self)
        for agent in self.agents:
            hello = agent.sender.hello
            if ledger.position(hello.id, hello.stream or hello.session).samples < agent.acked:
                raise BrokenPromise(f"{hello.id} lost acknowledged samples")
        if latest := self.center_run.latest():
            self.publish(latest, None, None)

    def chance(self, probability):
        return self.random.random() < probability * self.trouble

    def post(self, deliver, connection, frame):
        copies = 0 if self.chance(0.1) else 2 if self.chance(0.1) else 1
        for _ in range(copies):
            due = self.now + (self.random.uniform(0, 3) if self.chance(0.1) else 0)
            heapq.heappush(self.mail, (due, next(self.numbers), deliver, connection, frame))

    def to_center(self, connection, frame):
        self.core.handle(connection, frame, self.now)

    def to_sensor(self, connection, frame):
        if connection in self.owners:
            self.owners[connection].receive(frame)

    async def commit(self, append):
        await pause()
        append()
        await pause()

    async def compute(self, work, samples, meanwhile):
        early = self.random.random() < 0.5 and work()
        await meanwhile
        await pause()
        return early or work()

    save = commit

    def reply(self, replies):
        for connection, message in replies:
            if connection in self.owners:
                self.post(self.to_sensor, connection, encode(message))
            else:
                self.core.unreachable(connection, self.now)

    def publish(self, frames, update, oldest):
        for frame in frames:
            if self.published.setdefault(decode(frame).t, frame) != frame:
                raise BrokenPromise(f"two estimates for t = {decode(frame).t}")


class FaultyWorld(World):
    """Auto mode with faulty sensors, and a center that may come back under other settings."""

    model, rows = Settings(), faulty_rows()

    def start_center(self):
        if self.crashes and self.chance(0.3):
            forgetting, guard = self.random.choice(FORGETTINGS), self.random.random() < 0.8
            self.config = replace(self.config, model=Settings(forgetting=forgetting, guard=guard))
        super().start_center()

    def changes(self):
        return (self.disk.saved[0] or {"changes": []})["changes"]

    def check_the_end(self):
        """The same instances in one life, with no snapshot, give the same bits."""
        ledger, counted = Ledger(self.disk.identity["center"]), [[] for _ in self.rows]
        run, changes = Run(ledger, self.model), list(self.changes())
        for event in itertools.chain(*map(unpack_events, self.disk.history)):
            while changes and changes[0]["t"] == ledger.t:
                settings = Settings(**{k: v for k, v in changes.pop(0).items() if k != "t"})
                run.model.change(settings)
            if block := ledger.apply(event, 0.0):
                self.publish(run.frames(run.apply([block])), None, None)
                for g, y, sensor in zip(*block.samples[:2], block.samples.sensor, strict=True):
                    counted[int(sensor[1:])].append([*g, y])
        if counted != self.rows.tolist() or self.center_run.model.lasso.t != ledger.t:
            raise BrokenPromise("not every sample counted once")
