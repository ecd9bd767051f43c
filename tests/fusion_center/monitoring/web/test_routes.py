"""The routes of a live center, and who may read them."""

import asyncio
import resource
import socket
import sys
import time
from urllib.parse import urlsplit

import aiohttp
import numpy as np
import pytest
from aiohttp.test_utils import make_mocked_request
from aiohttp.web import HTTPForbidden, RequestHandler
from prometheus_client.parser import text_string_to_metric_families

from fusion_center import CenterConfig
from fusion_center.monitoring.web.guard import Guard
from fusion_center.monitoring.web.throttle import Throttle
from online_lasso import Settings
from sensor_agent import Sensor
from tests.data import sparse_samples
from tests.live import Raw, center, estimate_with

ANY_PORT = "127.0.0.1:0"
ROUTES = ["", "page/feed", "page/main.js", "metrics", "api/status", "api/estimate"]


@pytest.fixture
async def client():
    async with aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True)) as session:
        yield session


async def get(client, url, **options):
    async with client.get(url, **options) as response:
        await response.read()
        return response


async def answer_with(client, url, status):
    async with asyncio.timeout(120):
        while (response := await get(client, url)).status != status:
            await asyncio.sleep(0.01)
    return response


async def scrape(client, page):
    text = await (await get(client, f"{page}metrics")).text()
    return {
        (sample.name.removeprefix("sparse_fusion_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


async def summary(client, page):
    response = await get(client, f"{page}api/status")
    assert response.status == 200
    return await response.json()


def start_center(processes, *arguments, **options):
    started = processes.center("--mode", "paper", "--http", ANY_PORT, *arguments, **options)
    return started, started.logged(r"page at (\S+)")[1]


@pytest.mark.parametrize("kind", [(), ("--complex",)])
@pytest.mark.slow
async def test_estimate_is_the_object_of_watch(processes, client, kind):
    service, page = start_center(processes)
    early = await get(client, f"{page}api/estimate")
    assert early.status == 503
    assert "no estimate yet" in (await early.json())["error"]
    processes.run("agent", "--simulate", *kind, "--samples", 50, "--center", service.endpoint)
    watched = processes.last_estimate(service.endpoint, 50)
    assert await (await get(client, f"{page}api/estimate")).json() == watched


async def test_status_gives_the_run_and_a_row_for_each_sensor(client):
    G, y, _ = sparse_samples(0, (40, 5))
    async with center(http=ANY_PORT) as service:
        idle = {"healthy": True, "t": 0, "samples": 0, "queued": 0, "sensors": []}
        assert (await summary(client, service.page)).items() >= idle.items()
        async with Sensor(service.listen, "roof") as sensor:
            await sensor.send_many(G, y)
        await estimate_with(service.listen, 40)
        status = await summary(client, service.page)
    assert (status["t"], status["samples"]) == (40, 40)
    (row,) = status["sensors"]
    assert row.items() >= {"id": "roof", "state": "left", "samples": 40, "refusals": 0}.items()


async def test_prometheus_parses_the_metrics(client):
    odd = 'a "quoted" \\ name}'
    G, y, _ = sparse_samples(0, (40, 5))
    async with center(http=ANY_PORT) as service:
        assert (await scrape(client, service.page))["samples_total",] == 0
        async with Sensor(service.listen, odd) as sensor:
            await sensor.send_many(G, y)
        with Raw(service.listen) as raw:
            await raw.hello("broken")
            await raw.samples(0, G[:1], [np.nan])
            await raw.receive("error")
            estimate = await estimate_with(service.listen, 40)
            while ("sensor_residual", odd) not in (metrics := await scrape(client, service.page)):
                pass
    expected = {
        ("samples_total",): 40,
        ("instances_total",): 40,
        ("features",): 5,
        ("nonzeros",): np.count_nonzero(estimate.coef),
        ("error",): estimate.error,
        ("healthy",): 1,
        ("sensors", "live"): 1,
        ("sensors", "left"): 1,
        ("sensor_up", odd): 0,
        ("sensor_samples_total", odd): 40,
        ("sensor_flagged", odd): 0,
        ("sensor_refusals_total", "broken"): 1,
        ("refusals_total", "value"): 1,
    }
    assert {key: metrics[key] for key in expected} == expected
    assert metrics["latency_seconds_bucket", "+Inf"] == metrics["latency_seconds_count",] > 0


async def test_status_and_metrics_say_whose_samples_were_set_aside_and_why(client):
    G, y, _ = sparse_samples(0, (4, 600, 10))
    y[0, 200], y[3, 300:] = -9999, 1234.5
    async with center(http=ANY_PORT, model=Settings(), sensors=4, wait=float("inf")) as service:
        for index, id in enumerate("abcd"):
            async with Sensor(service.listen, id) as sensor:
                await sensor.send_many(G[index], y[index])
        estimate = await estimate_with(service.listen, 2400)
        status, metrics = await summary(client, service.page), await scrape(client, service.page)
    a, b, _, d = status["sensors"]
    assert (a["flagged"], a["set_aside"], a["reason"]) == (False, 1, "1 wild y")
    assert (b["flagged"], b["set_aside"], b["reason"]) == (False, 0, None)
    assert (d["flagged"], d["left_out"], d["set_aside"]) == (True, True, 300)
    assert d["reason"].startswith("its value is stuck; ")
    assert (status["set_aside"], status["memory"]) == (301, estimate.memory)
    expected = {
        ("set_aside_samples",): 301,
        ("memory_instances",): estimate.memory,
        ("moves",): 0,
        ("jumps_total",): 0,
        ("sensor_flagged", "a"): 0,
        ("sensor_flagged", "d"): 1,
        ("sensor_left_out", "d"): 1,
        ("sensor_weight", "b"): b["weight"],
        ("sensor_set_aside_samples", "wild y", "a"): 1,
        ("sensor_set_aside_samples", "stuck", "d"): d["causes"]["stuck"],
    }
    assert {key: metrics[key] for key in expected} == expected


async def test_page_is_served_at_a_name_that_has_only_an_ipv6_address(client, monkeypatch):
    resolve = socket.getaddrinfo

    def only_ipv6(host, *rest, **options):
        return resolve("::1" if host == "localhost" else host, *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_ipv6)
    async with center(http="localhost:0") as service:
        page = service.page.replace("localhost", "[::1]")
        assert (await get(client, f"{page}healthz")).status == 200


@pytest.mark.skipif(sys.platform != "linux", reason="filling the disk takes Linux's prlimit")
async def test_health_fails_while_the_journal_cannot_be_written(processes, client):
    service, page = start_center(processes)
    assert await (await get(client, f"{page}healthz")).text() == "ok\n"
    resource.prlimit(service.pid, resource.RLIMIT_FSIZE, (2**18, resource.RLIM_INFINITY))
    processes.start("agent", "--simulate", "--samples", 2000, "--center", service.endpoint)
    assert "journal" in await (await answer_with(client, f"{page}healthz", 503)).text()
    assert (await scrape(client, page))["healthy",] == 0
    assert (await summary(client, page))["healthy"] is False
    resource.prlimit(service.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    await answer_with(client, f"{page}healthz", 200)


async def test_host_header_must_name_this_center(client):
    ours = ["localhost:8080", "LOCALHOST", "127.0.0.1:1", "[::1]:8080", "center:8080"]
    foreign = ["other.example", "localhost.other.example:8080", "127.0.0.1.other.example", ""]
    async with center(http=ANY_PORT, http_names=("center",)) as service:
        for host in ours + foreign:
            for route in ("", "healthz", "metrics"):
                response = await get(client, service.page + route, headers={"Host": host})
                assert response.status == (200 if host in ours else 403), host


async def test_center_beyond_loopback_also_answers_to_its_addresses_and_host_name():
    guard = Guard(CenterConfig(http="0.0.0.0:8080", insecure=True), "0.0.0.0", 8080)

    async def ask(host):
        request = make_mocked_request("GET", "/", {"Host": f"{host}:8080"})
        return await guard.check(request, lambda _: asyncio.sleep(0, "served"))

    for host in ("localhost", "192.0.2.7", "[2001:db8::7]", socket.gethostname()):
        assert await ask(host) == "served"
    with pytest.raises(HTTPForbidden):
        await ask("other.example")


async def test_token_guards_all_but_health(client):
    async with center(http=ANY_PORT, http_token="s3cret") as service:

        async def statuses(**options):
            return [(await get(client, service.page + path, **options)).status for path in ROUTES]

        assert (await get(client, f"{service.page}healthz")).status == 200
        assert set(await statuses()) == {401}
        assert set(await statuses(params={"token": "wrøng"})) == {401}
        assert set(await statuses(headers={"Authorization": "Bearer wrong"})) == {401}
        admitted = [200, 200, 200, 200, 200, 503]
        assert await statuses(headers={"Authorization": "Bearer s3cret"}) == admitted
        opened = await get(client, f"{service.page}?token=s3cret")
        assert str(opened.url) == service.page
        assert await statuses() == admitted


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"http": "0.0.0.0:8080"}, "set --http-token, or pass --insecure"),
        ({"http": "[::]:8080"}, "set --http-token, or pass --insecure"),
        ({"http": "0.0.0.0:8080", "http_token": ""}, "use letters"),
        ({"http": "8080"}, "takes HOST:PORT"),
        ({"http": "localhost:70000"}, "takes HOST:PORT"),
        ({"http": ANY_PORT, "http_names": ("center:8080",)}, "without a port"),
        ({"http_token": "s3cret"}, "which is off"),
    ],
)
def test_unsafe_or_senseless_options_are_refused(options, remedy):
    with pytest.raises(ValueError, match=remedy):
        CenterConfig(**options)


async def test_nothing_can_be_written_and_rubbish_is_not_logged(client, caplog):
    async with center(http=ANY_PORT) as service:
        for route in ROUTES:
            async with client.post(service.page + route) as response:
                assert response.status == 405
        reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(service.page).port)
        writer.write(b"GET / HTTP/1.1\r\nno header\r\n\r\n")
        assert b" 400 " in await reader.readline()
        writer.close()
    assert "Traceback" not in caplog.text


async def test_readers_share_one_answer_and_wait_for_a_new_one():
    built = []

    def build():
        built.append(time.monotonic())
        return b"%d" % len(built)

    throttle = Throttle(build, every=0.05)
    for number in (b"1", b"2", b"3"):
        assert await asyncio.gather(*(throttle.answer() for _ in range(20))) == [number] * 20
    assert min(np.diff(built)) > 0.049


async def test_stalled_readers_hold_up_neither_samples_nor_stopping():
    G, y, _ = sparse_samples(0, (500, 20))
    request = b"GET /page/style.css HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with socket.socket() as stalled:
        async with center(http=ANY_PORT) as service:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            stalled.connect(("127.0.0.1", urlsplit(service.page).port))
            # Megabytes of answers, of which it reads none.
            stalled.sendall(request * 3000)
            async with Sensor(service.listen) as sensor:
                await sensor.send_many(G, y)
            assert (await estimate_with(service.listen, 500)).t == 500
        assert stalled.recv(15) == b"HTTP/1.1 200 OK"


def test_center_without_a_page_does_not_import_the_server(processes):
    service = processes.center("--mode", "paper", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "fusion_center.service" in service.log
    assert "aiohttp" not in service.log


async def test_stopping_waits_for_no_request_and_logs_no_error(client, caplog, monkeypatch):
    """aiohttp fails if a request ends just as its patience does, so none may be left to it."""
    shutdown, in_hand = RequestHandler.shutdown, []

    async def watched(handler, timeout):
        in_hand.append(handler._request_in_progress)
        await shutdown(handler, timeout)

    monkeypatch.setattr(RequestHandler, "shutdown", watched)
    monkeypatch.setattr("fusion_center.monitoring.web.routes._FEED_EVERY", 3)
    async with center(http=ANY_PORT) as service:
        await get(client, f"{service.page}page/feed")
        held = asyncio.create_task(get(client, f"{service.page}page/feed"))
        await summary(client, service.page)
    await asyncio.gather(held, return_exceptions=True)
    assert in_hand
    assert not any(in_hand)
    assert "Error" not in caplog.text
