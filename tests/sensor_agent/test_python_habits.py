"""The asynchronous clients as Python users handle them: frames, timeouts and event loops."""

import asyncio
import gc
from contextlib import aclosing

import numpy as np
import pandas as pd
import polars as pl
import psutil
import pytest

from online_lasso import Settings
from sensor_agent import Estimate, ProtocolError, Sensor, subscribe
from tests.live import center, estimate_with, until
from tests.processes import free_endpoint

NAMES = ["wind", "rain", "sun"]
FRAME = pd.DataFrame(np.random.default_rng(0).standard_normal((60, 3)), columns=NAMES)
TURNED, Y = FRAME[NAMES[::-1]], 3 * FRAME.wind


def assert_wind(estimate):
    assert list(estimate.names) == NAMES
    np.testing.assert_allclose(estimate.coef, [3, 0, 0], atol=1e-6)


class TestSensor:
    @pytest.mark.parametrize("names", [NAMES, None], ids=["named", "learning"])
    async def test_labelled_input_is_matched_by_name(self, names):
        async with center(model=Settings()) as c, Sensor(c.listen, names=names) as sensor:
            await sensor.send_many((TURNED if names else FRAME)[:20], Y[:20])
            await sensor.send_many(pl.from_pandas(TURNED[20:40]), Y[20:40])
            for i in range(40, 60, 2):
                await sensor.send(TURNED.iloc[i], Y[i])
                await sensor.send(TURNED.iloc[i + 1].to_dict(), Y[i + 1])
            assert_wind(await estimate_with(c.listen, 60))

    async def test_two_sensors_that_learn_their_names_agree_at_the_center(self):
        async with center(model=Settings()) as c:
            for frame in (FRAME, TURNED):
                async with Sensor(c.listen) as sensor:
                    await sensor.send_many(frame, Y)
            assert_wind(await estimate_with(c.listen, 120))
            with pytest.raises(ProtocolError, match="missing 'sun', unexpected 'snow'"):
                async with Sensor(c.listen) as sensor:
                    await sensor.send_many(FRAME.rename(columns={"sun": "snow"}), Y)

    async def test_bad_labelled_input_sends_nothing(self):
        async with center() as c, Sensor(c.listen, names=NAMES) as sensor:
            with pytest.raises(ValueError, match="missing 'sun'"):
                await sensor.send({"wind": 1, "rain": 2, "snow": 3}, 1)
            with pytest.raises(ValueError, match="masked"):
                await sensor.send_many(list(np.ma.masked_greater(FRAME.to_numpy(), 1)), Y)
            await sensor.send_many(FRAME.assign(rain=FRAME.rain > 0).convert_dtypes(), Y)
            await sensor.flush()
            assert (await estimate_with(c.listen, 60)).samples == 60

    @pytest.mark.parametrize("name", ["id", "names"])
    def test_setting_an_option_is_refused(self, name):
        with pytest.raises(AttributeError):
            setattr(Sensor(), name, "roof")

    async def test_a_second_event_loop_is_refused_with_the_remedy(self):
        async def again():
            async with sensor:
                await sensor.send([1, 2], 3)

        async with center() as c:
            sensor = Sensor(c.listen)
            await asyncio.to_thread(asyncio.run, sensor.__aenter__())
            for call in (sensor.send([1, 2], 3), sensor.flush()):
                with pytest.raises(RuntimeError, match=r"another event loop.*blocking"):
                    await call
            await again()
            assert (await estimate_with(c.listen, 1)).samples == 1


class TestSubscribe:
    async def test_timeouts_lose_no_estimate(self):
        async with (
            center(wait=0) as c,
            Sensor(c.listen) as sensor,
            aclosing(subscribe(c.listen)) as estimates,
        ):
            for t in range(1, 4):
                with pytest.raises(TimeoutError):
                    await asyncio.wait_for(anext(estimates), 0.02)
                with pytest.raises(TimeoutError):
                    async with asyncio.timeout(0):
                        await anext(estimates)
                await sensor.send([1, 2], 3)
                async for estimate in estimates:
                    assert estimate.t == t
                    break
        assert await anext(estimates, None) is None

    async def test_it_goes_on_in_another_event_loop_without_a_repeat(self):
        async with center(wait=0) as c, Sensor(c.listen) as sensor:
            await sensor.send([1, 2], 3)
            async with aclosing(subscribe(c.listen)) as estimates:
                assert (await asyncio.to_thread(asyncio.run, anext(estimates))).t == 1
                with pytest.raises(TimeoutError):
                    await asyncio.wait_for(anext(estimates), 0.1)
                await sensor.send([1, 2], 3)
                assert (await anext(estimates)).t == 2

    async def test_one_task_at_a_time_may_wait_and_closing_ends_its_wait(self):
        estimates = subscribe(free_endpoint())
        first = asyncio.ensure_future(anext(estimates, None))
        await asyncio.sleep(0)
        with pytest.raises(RuntimeError, match="already waiting"):
            await anext(estimates)
        await estimates.aclose()
        assert await first is None

    async def test_dropping_it_closes_its_socket(self):
        def connected():
            links = psutil.Process().net_connections()
            return any(link.raddr and link.raddr.port == port for link in links)

        async with center(wait=0) as c, Sensor(c.listen) as sensor:
            port = int(c.listen.rpartition(":")[2]) + 1
            await sensor.send([1, 2], 3)
            async for _ in subscribe(c.listen):
                assert connected()
                break
            gc.collect()
            await until(lambda: not connected())


class TestEstimate:
    ESTIMATE = Estimate(7, 9, np.array([3.0, 0, 0]), 5.0, NAMES, 1.0, 1.0, 0.0)

    @pytest.mark.parametrize("g", [FRAME.to_numpy(), TURNED, pl.from_pandas(TURNED)])
    def test_it_predicts_by_name(self, g):
        np.testing.assert_array_equal(self.ESTIMATE.predict(g), Y + 5)

    def test_without_names_it_predicts_by_position(self):
        unnamed = Estimate(7, 9, np.array([3.0, 0]), 0.0, ["x0", "x1"], 1.0, 1.0, 0.0)
        assert unnamed.predict({"b": 2, "a": 1}) == unnamed.predict({"x1": 1, "x0": 2}) == 6

    @pytest.mark.parametrize(
        ("g", "reason"),
        [([1, 2], "K = 3"), ({"wind": 1}, "missing 'rain'"), ([1, None, 3], r"g\['rain'\]")],
    )
    def test_bad_input_is_refused(self, g, reason):
        with pytest.raises(ValueError, match=reason):
            self.ESTIMATE.predict(g)

    def test_the_repr_names_the_nonzeros(self):
        assert repr(self.ESTIMATE) == "<Estimate at t=7, 1 of 3 nonzero: wind=3; intercept=5>"
