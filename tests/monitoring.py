"""A monitored run with no sockets, and asking a live center's page."""

import asyncio
import time

import aiohttp
import numpy as np

from fusion_center import CenterConfig
from fusion_center.durability.run import Runs
from fusion_center.monitoring.overview import Overview
from fusion_center.update import Block
from online_lasso import Settings
from tests.data import record

ANY_PORT = "127.0.0.1:0"


class Followed:
    """It stands in for the history too. An instance's time is its index, in `epoch` seconds on."""

    def __init__(self, tolerance=None, epoch=0.0, **settings):
        config = CenterConfig(model=Settings(**settings), tolerance=tolerance)
        self.events, self.epoch, self.overview = [], epoch, Overview(config, self)
        self.runs = Runs("test", config.model, overview=self.overview)
        self.run, self.monitor = self.runs[""], self.runs[""].monitor

    def note_events(self, events):
        self.events += events

    def note_estimates(self, *_):
        pass

    def feed(self, ids, G, y, step=10):
        """Apply `step` instances at a time, of arrays with a column for each sensor."""
        rows = np.dstack([G, y])
        for start in range(0, len(y), step):
            part, first = rows[start : start + step], self.epoch + self.monitor.t
            times = first + np.arange(len(part))
            parts = [record(own)._replace(time=times) for own in part.swapaxes(0, 1)]
            self.monitor.observe(self.run.apply([Block.of(tuple(ids), parts)]))
            self.monitor.review(time.time(), ())
        return self.flagged()

    def flagged(self):
        findings = self.monitor.findings
        return [id for id in findings.slots if findings.standing(id).flagged]

    def kinds(self):
        return [event.kind for event in self.events]


async def asked(page, route, condition=lambda _: True, **query):
    """The JSON at a route, once it meets the condition."""
    async with asyncio.timeout(120), aiohttp.ClientSession() as client:
        while True:
            async with client.get(page + route, params=query) as response:
                answer = await response.json()
            if condition(answer):
                return answer
            await asyncio.sleep(0.05)
