"""MQTT over TLS with a real Mosquitto: client certificates, and the cause of each failure."""

import logging
import subprocess
from contextlib import closing
from functools import partial

import pytest

from fusion_sources import SourceError
from fusion_sources.transport.mqtt import Subscription
from fusion_sources.transport.tls import AUTHORITY, CERTIFICATE, KEY, KEY_PASSWORD
from tests.fusion_sources.reading import opened
from tests.fusion_sources.test_mqtt import MOSQUITTO, Broker, subscribed
from tests.processes import eventually

pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Certificates without optional extensions, as Mosquitto's manual makes them."""
    folder = tmp_path_factory.mktemp("certificates")

    def openssl(words):
        subprocess.run(["openssl", *words.split()], cwd=folder, check=True, capture_output=True)

    new = "req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for name in ("ca", "other"):
        openssl(f"{new} -x509 -days 9 -subj /CN={name} -keyout {name}.key -out {name}.crt")
    signed = [("broker", "ca", 9), ("old", "ca", -1), ("client", "ca", 9), ("stranger", "other", 9)]
    for name, signer, days in signed:
        openssl(f"{new} -subj /CN=localhost -keyout {name}.key -out request")
        authority = f"-CA {signer}.crt -CAkey {signer}.key -CAcreateserial"
        openssl(f"x509 -req -in request {authority} -days {days} -out {name}.crt")
    openssl("pkey -in client.key -aes128 -passout pass:s3cret -out locked.key")
    return folder


@pytest.fixture(autouse=True)
def given(files, monkeypatch, caplog):
    def give(variables):
        for variable, name in variables.items():
            monkeypatch.setenv(variable, name and str(files / name))

    caplog.set_level(logging.INFO)
    give({AUTHORITY: "ca.crt"})
    return give


def secure(processes, files, name="broker"):
    """A broker that wants a client certificate."""
    own = f"certfile {files / name}.crt", f"keyfile {files / name}.key", f"cafile {files}/ca.crt"
    broker = Broker(processes, *own, "require_certificate true", "use_identity_as_username true")
    broker.url = f"mqtts://localhost:{broker.port}/lab/#"
    return broker


def client(name):
    return {CERTIFICATE: f"{name}.crt", KEY: f"{name}.key"}


@pytest.mark.parametrize("key", ["client.key", "locked.key"])
async def test_client_certificate_opens_a_broker(processes, files, given, caplog, monkeypatch, key):
    given({CERTIFICATE: "client.crt", KEY: key})
    monkeypatch.setenv(KEY_PASSWORD, "s3cret")
    broker = secure(processes, files)
    paths = {"ca_certs": "ca.crt", "certfile": "client.crt", "keyfile": "client.key"}
    tls = {option: files / name for option, name in paths.items()} | {"insecure": True}
    first = partial(broker.send, ("a", 1), ("y", 2), tls=tls)
    async with subscribed(broker.url, caplog, first) as (_, samples):
        assert await samples(1) == [[1, 2]]


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({}, f"wants a client certificate: set {CERTIFICATE}"),
        (client("stranger"), "refused the client certificate.*does not know the authority"),
        (client("old"), "refused the client certificate.*expired"),
        ({AUTHORITY: ""}, "not trusted.*name its authority's file"),
        ({AUTHORITY: "other.crt"}, "other.crt, which lacks the authority"),
        ({AUTHORITY: "absent.crt"}, "cannot read .*absent.crt"),
        ({AUTHORITY: "ca.key"}, "holds no PEM certificate"),
        ({KEY: "client.key"}, f"set {CERTIFICATE} too"),
        ({CERTIFICATE: "client.crt"}, f"{KEY} its PEM key"),
        ({CERTIFICATE: "client.crt", KEY: "old.key"}, "key of another certificate"),
        ({CERTIFICATE: "client.crt", KEY: "locked.key"}, f"encrypted.*{KEY_PASSWORD}"),
    ],
)
def test_each_wrong_setting_is_named(processes, files, given, variables, cause):
    given(variables)
    with pytest.raises(SourceError, match=cause):
        opened(secure(processes, files).url)


def test_other_host_and_old_certificate_are_named(processes, files):
    with pytest.raises(SourceError, match=r"not made out to 127\.0\.0\.1"):
        opened(secure(processes, files).url.replace("localhost", "127.0.0.1"))
    with pytest.raises(SourceError, match="broker's certificate has expired"):
        opened(secure(processes, files, "old").url)


def test_wrong_scheme_gets_the_right_one_as_advice(processes, files, caplog):
    for url, advice in [
        (secure(processes, files).url.replace("mqtts:", "mqtt:"), "write mqtts://"),
        (Broker(processes).url.replace("mqtt:", "mqtts:"), "write mqtt://"),
    ]:
        with closing(Subscription(url)):
            eventually(lambda advice=advice: advice in caplog.text)
    assert "no broker" not in caplog.text
