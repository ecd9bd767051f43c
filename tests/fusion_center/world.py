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
from fusion_center.inlet import addressed
from fusion_center.pipeline import Pipeline
from fusion_store.store import Snapshot
from online_lasso import Settings
from protocol.bundles import bundled
from protocol.codec import decode, encode
from protocol.errors import ProtocolError
from protocol.limits import Limits
from protocol.messages import Hello
from sensor_agent.sender import Sender, StateLostError
from tests.data import record, sparse_samples

SENSORS, SAMPLES, STEP = 3, 24, 0.1
MODELS = "", "a", "b/*"
TRUNK = b"shared by the named models"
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


def stored(snapshot):
    summary, arrays = snapshot
    return Snapshot(json.loads(json.dumps(summary)), {n: a.copy() for n, a in arrays.items()})


class Disk:
    """Stands in for a Store. It outlives a crash with just what was written."""

    def __init__(self, identity):
        self.identity, self.log, self.saved = identity, [], Snapshot(None, {})
        self.first, self.last, self.snapshots, self.writable, self.backend = 1, 0, {}, False, None
        self.history = []  # every record, also those that a snapshot has replaced

    def append(self, record):
        self.log.append(record)
        self.history.append(record)
        self.last += 1

    def replace_snapshot(self, summary, arrays, models):
        self.saved = stored(Snapshot(summary, arrays))
        self.save_models(models, self.last)

    def save_models(self, models, drop_through):
        for name, snapshot in list(models):
            self.snapshots[name] = snapshot and stored(snapshot)
        if drop_through is not None:
            self.log, self.first = self.log[drop_through + 1 - self.first :], drop_through + 1

    def models(self):
        return [entry for entry in self.snapshots.items() if entry[1]]

    def saved_notes(self):
        return []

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

    def __init__(self, world, index, model):
        self.model = model
        self.world, self.index, self.on_file = world, index, world.random.random() < 0.5
        self.acked = 0
        self.start()

    def start(self):
        stream, session = "file" if self.on_file else None, str(next(self.world.numbers))
        hello = Hello(id=f"s{self.index}", session=session, stream=stream, model=self.model)
        self.sender, self.given = Sender(hello, self.world.now), 0
        self.reconnect()

    def reconnect(self):
        self.world.owners.pop(getattr(self, "connection", None), None)
        number = next(self.world.numbers)
        self.connection = (TRUNK, number) if self.model else str(number).encode()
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
            self.world.send(self.connection, encode(message))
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
        self.models = MODELS if seed % 4 == 1 else MODELS[:1]
        self.agents = [Agent(self, n, model) for model in self.models for n in range(SENSORS)]
        self.outgoing, self.late, self.changes = [], [], []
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
        group = self.core.take_group(self.now, lambda _: 999, flush=True)
        for _ in self.pipeline.carry_out(group, self.now).__await__():
            pass
        for model in self.models:
            self.check_the_end(model, self.core.runs[model])

    def check_the_end(self, model, run):
        total = run.model.export_state()["s"]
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
        for frame in bundled(self.outgoing):
            self.post(self.to_center, TRUNK, frame)
        self.outgoing = []
        if self.chance(0.04):
            self.crashes += 1
            self.start_center()

    def work(self):
        if self.late and self.random.random() < 0.3:
            self.late.pop(0).compute()
        if self.working is None:
            self.pipeline.publish_finished(self.now)
            group = self.core.take_group(self.now, self.allowance, self.random.randint(1, 3))
            snapshot = self.random.random() < 0.1
            self.working = self.pipeline.carry_out(group, self.now, stopping=snapshot)
        try:
            self.working.send(None)
        except StopIteration:
            self.working = None

    def allowance(self, run):
        rests = run.name in self.journal.awaited and self.random.random() < 0.5
        return 0 if rests else self.random.randint(1, 12)

    def start_center(self):
        self.journal = Journal(self.config, self.disk)
        runs = self.journal.recover()
        self.journal.take_over()
        self.core, self.working, self.late = Core(self.config, runs, self.now), None, []
        self.pipeline = self.make_pipeline(self.core, self.journal, self)
        for agent in self.agents:
            hello, run = agent.sender.hello, runs.get(agent.model)
            held = (
                run.ledger.position(hello.id, hello.stream or hello.session).samples if run else 0
            )
            if held < agent.acked:
                raise BrokenPromise(f"{hello.id} lost acknowledged samples")
        for latest in filter(None, (run.latest() for run in runs.values())):
            self.publish(latest, None, None)

    def send(self, connection, frame):
        if isinstance(connection, bytes):
            self.post(self.to_center, connection, frame)
        else:
            self.outgoing.append((connection[1], frame))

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
        if connection == TRUNK:
            bundle = decode(frame)
            for lane, inner in zip(bundle.lanes, bundle.frames, strict=True):
                self.to_sensor((TRUNK, lane), inner)
        elif connection in self.owners:
            self.owners[connection].receive(frame)

    async def commit(self, append):
        await pause()
        append()
        await pause()

    async def compute(self, jobs, meanwhile):
        """A job is done before the commit, after it, or long after."""
        when = self.random.choices(range(3), [1, 1, 0.3 * self.trouble], k=len(jobs))
        early, timely, late = (
            [j for j, n in zip(jobs, when, strict=True) if n == own] for own in range(3)
        )
        for job in early:
            job.compute()
        await meanwhile
        await pause()
        for job in timely:
            job.compute()
        self.late += late

    save = commit

    def reply(self, replies):
        for address, frames, _ in addressed(replies):
            if address != TRUNK and address not in self.owners:
                self.core.unreachable(address, self.now)
                continue
            for frame in frames:
                self.post(self.to_sensor, address, frame)

    def publish(self, frames, update, oldest):
        for frame in frames:
            message = decode(frame)
            if self.published.setdefault((message.model, message.t), frame) != frame:
                raise BrokenPromise(f"two estimates for t = {message.t} of {message.model!r}")


class FaultyWorld(World):
    """Auto mode with faulty sensors, and a center that may come back under other settings."""

    model, rows = Settings(), faulty_rows()

    def start_center(self):
        super().start_center()
        if self.crashes and self.chance(0.3):
            forgetting, guard = self.random.choice(FORGETTINGS), self.random.random() < 0.8
            self.config = replace(self.config, model=Settings(forgetting=forgetting, guard=guard))
            self.changes.append((self.disk.last, self.config.model))
            super().start_center()

    def check_the_end(self, model, last):
        """The same instances in one life, with no snapshot, give the same bits."""
        run = Run(Ledger(self.disk.identity["center"]), self.model, name=model)
        counted = [[] for _ in self.rows]
        for number, entry in enumerate(self.disk.history):
            for settings in (own for after, own in self.changes if after == number):
                run.model.change(settings)
            for event in unpack_events(entry).get(model, ()):
                if block := run.ledger.apply(event, 0.0):
                    self.publish(run.observe(run.apply([block])), None, None)
                    for g, y, sensor in zip(*block.samples[:2], block.samples.sensor, strict=True):
                        counted[int(sensor[1:])].append([*g, y])
        if counted != self.rows.tolist() or last.estimate().t != run.ledger.t:
            raise BrokenPromise("not every sample counted once")
