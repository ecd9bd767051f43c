"""TLS to an MQTT broker: whom to trust, the client's certificate, and why a handshake failed."""

import os
import ssl
from contextlib import suppress
from typing import Any

from fusion_sources.source import SourceError

AUTHORITY = "SSL_CERT_FILE"
CERTIFICATE, KEY = "SPARSE_FUSION_MQTT_CERT", "SPARSE_FUSION_MQTT_KEY"
KEY_PASSWORD = "SPARSE_FUSION_MQTT_KEY_PASSWORD"

# OpenSSL's codes for what is wrong with a certificate.
_NO_ISSUER = (2, 18, 19, 20, 21)
_NOT_YET_VALID, _EXPIRED = 9, 10
_OTHER_HOST = (62, 64)
_NOT_TLS = ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE", "PACKET_LENGTH_TOO_LONG")


class _Socket(ssl.SSLSocket):
    """Tells its context of a failure, which the MQTT library would keep to itself.

    Under TLS 1.3 a broker turns a client down only after the handshake has seemed to succeed.
    """

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise
        self._tls.shaken = True

    def recv(self, buflen: int = 1024, flags: int = 0) -> bytes:
        try:
            return super().recv(buflen, flags)
        except ssl.SSLError as error:
            if "ALERT" in (error.reason or ""):
                self._tls.alert = error
            raise

    def send(self, data: Any, flags: int = 0) -> int:
        try:
            return super().send(data, flags)
        except (ConnectionError, ssl.SSLEOFError):
            with suppress(OSError):
                self.recv()  # the broker may have said why before it hung up
            raise

    @property
    def _tls(self) -> "Tls":
        assert isinstance(self.context, Tls)
        return self.context


class Tls(ssl.SSLContext):
    """A client's settings, and how its latest attempt went."""

    sslsocket_class = _Socket
    shaken = False  # whether the handshake came to its end
    alert: ssl.SSLError | None = None  # what the broker said after that

    @classmethod
    def from_environment(cls) -> "Tls":
        # Not the default context: from Python 3.13 on, that refuses the certificates that
        # Mosquitto's own manual makes, for their lack of optional extensions.
        context = cls(ssl.PROTOCOL_TLS_CLIENT)
        context.load_default_certs()
        if authority := _file(AUTHORITY):
            try:
                context.load_verify_locations(authority)
            except ssl.SSLError:
                raise SourceError(f"{AUTHORITY}: {authority} holds no PEM certificate") from None
        if certificate := _file(CERTIFICATE):
            context._identify(certificate, _file(KEY))
        elif os.environ.get(KEY):
            raise SourceError(f"{KEY} is set, so set {CERTIFICATE} too")
        return context

    def refusal(self, error: Exception | None, host: str) -> str | None:
        """Why the latest attempt failed, if trying again would not help."""
        error = self.alert or error
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"the broker's certificate {_distrust(error, host)}"
        reason = (error.reason or "") if isinstance(error, ssl.SSLError) else ""
        words = reason.rpartition("ALERT_")[2].lower().replace("_", " ")
        if reason in _NOT_TLS:
            return "this port does not speak TLS: check its number, or write mqtt://"
        if "PROTOCOL" in reason:
            return f"the broker does not offer TLS 1.2 or later ({words})"
        if "ALERT" not in reason or "INTERNAL" in reason:
            return None
        if "HANDSHAKE_FAILURE" in reason:
            return f"the broker ended the TLS handshake: it has no cipher of ours, or {_doubt()}"
        if not any(word in reason for word in ("CERTIFICATE", "UNKNOWN_CA", "DENIED", "DECRYPT")):
            return f"the broker ended the TLS handshake ({words})"
        if not os.environ.get(CERTIFICATE):
            return f"the broker wants a client certificate: set {CERTIFICATE} and {KEY}"
        if "UNKNOWN_CA" in reason:
            words = "it does not know the authority that signed it"
        return f"the broker refused the client certificate in {CERTIFICATE} ({words})"

    def hang_up(self) -> str:
        """What it may mean that the broker closed the connection without a word."""
        if self.shaken:
            return f"the broker hung up after the TLS handshake: perhaps {_doubt()}"
        return "the connection was closed in the TLS handshake: if the port has none, write mqtt://"

    def _identify(self, certificate: str, key: str | None) -> None:
        asked = False

        def password() -> str:
            """Without this, OpenSSL would ask on the terminal."""
            nonlocal asked
            asked = True
            return os.environ.get(KEY_PASSWORD, "")

        try:
            self.load_cert_chain(certificate, key, password)
        except ssl.SSLError as error:
            if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
                cause = f"{key or 'its key'} is the key of another certificate: check {KEY}"
            elif asked:
                cause = f"its key is encrypted: give the right password in {KEY_PASSWORD}"
            else:
                cause = f"{CERTIFICATE} must name a PEM certificate, and {KEY} its PEM key"
            raise SourceError(f"cannot use the client certificate {certificate}: {cause}") from None


def _file(variable: str) -> str | None:
    if not (path := os.environ.get(variable)):
        return None
    try:
        with open(path, "rb"):
            return path
    except OSError as error:
        raise SourceError(f"{variable}: cannot read {path}: {error.strerror}") from None


def _distrust(error: ssl.SSLCertVerificationError, host: str) -> str:
    code, words = error.verify_code, error.verify_message
    if code in _OTHER_HOST:
        return f"is not made out to {host}: put the name that it carries in the address"
    if code == _EXPIRED:
        return "has expired, or its authority's has: renew it, or check this machine's clock"
    if code == _NOT_YET_VALID:
        return "is not valid yet: check this machine's clock"
    if code not in _NO_ISSUER:
        return f"cannot be accepted ({words})"
    if authority := os.environ.get(AUTHORITY):
        return (
            f"is not trusted ({words}): {AUTHORITY} names {authority}, "
            "which lacks the authority that signed it, or a link of the chain"
        )
    return f"is not trusted ({words}): name its authority's file in {AUTHORITY}"


def _doubt() -> str:
    if os.environ.get(CERTIFICATE):
        return f"it does not admit the client certificate in {CERTIFICATE}"
    return f"it wants a client certificate, given in {CERTIFICATE} and {KEY}"
