"""A PostgreSQL server of a test's own, and a link to it that can be cut."""

import os
import shutil
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.processes import free_port

PASSWORD = "s3cret-word"


def programs():
    """Debian keeps them off the PATH."""
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), shutil.which("initdb")]
    if not any(found):
        pytest.skip("needs PostgreSQL")
    return Path([*filter(None, found)][-1]).parent


class Server:
    def __init__(self, folder):
        self.port, self._data, self._schemas = free_port(1), folder / "data", count()
        # It refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None
        (folder / "password").write_text(PASSWORD)
        if self._user:
            shutil.chown(folder, self._user)
        access = "--username=fusion", f"--pwfile={folder / 'password'}", "--auth=scram-sha-256"
        self._run("initdb", *access, "--encoding=UTF8", "--no-locale", "--no-sync")
        with (self._data / "postgresql.conf").open("a") as settings:
            settings.write(f"listen_addresses = '127.0.0.1'\nport = {self.port}\n")
            # After a crash it would sync the whole folder, which initdb has not.
            settings.write("unix_socket_directories = ''\nrecovery_init_sync_method = syncfs\n")

    def new_schema(self):
        return f"state{next(self._schemas)}"

    def url(self, schema=None, port=None):
        query = f"?schema={schema}" if schema else ""
        return f"postgresql://fusion:{PASSWORD}@127.0.0.1:{port or self.port}/postgres{query}"

    def start(self):
        self._run("pg_ctl", "start", "--wait", "--log", self._data / "log")

    def stop(self, mode="fast"):
        """In the mode "immediate" it ends as in a crash."""
        self._run("pg_ctl", "stop", "--wait", "--mode", mode)

    def _run(self, program, *arguments):
        command = [programs() / program, "--pgdata", self._data, *arguments]
        done = subprocess.run(command, user=self._user, cwd="/", capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


@contextmanager
def running_server():
    # Not in pytest's folders, which only their owner may enter.
    with TemporaryDirectory() as folder:
        server = Server(Path(folder))
        server.start()
        try:
            yield server
        finally:
            server.stop("immediate")


class Link:
    """Forwards its own port to a server's."""

    def __init__(self, port):
        self._listener = socket.create_server(("127.0.0.1", free_port(1)))
        self.port, self._server = self._listener.getsockname()[1], ("127.0.0.1", port)
        self._pairs, self._muted = [], set()
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """End the present connections, as both sides notice."""
        while self._pairs:
            _end(*self._pairs.pop())

    def mute(self, *, answers_only=False):
        """Let the present connections carry nothing more, which neither side is told."""
        for client, server in self._pairs:
            self._muted |= {server} if answers_only else {client, server}

    def close(self):
        _end(self._listener)
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while client := self._listener.accept()[0]:
                try:
                    server = socket.create_connection(self._server)
                except OSError:
                    _end(client)
                    continue
                for each in client, server:
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._pairs.append((client, server))
                for ends in (client, server), (server, client):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            while data := source.recv(2**16):
                if source not in self._muted:
                    sink.sendall(data)
        if source not in self._muted:
            _end(source, sink)


def _end(*sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
        each.close()
