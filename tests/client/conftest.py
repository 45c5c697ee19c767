import socket
import socketserver
import threading
from contextlib import suppress
from itertools import takewhile

import pytest

from epimap_client import Client


@pytest.fixture(autouse=True)
def _direct(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name in ("EPIMAP_URL", "EPIMAP_API_KEY"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


class Relay(socketserver.ThreadingTCPServer):
    """A bad network before a real service.

    `faults` has an entry for each coming request: how many bytes of its reply get through before
    the line is cut, or the bytes that a proxy sends in its place. `requests` are those seen.
    """

    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), _Line)
        self.target, self.url = port, f"http://127.0.0.1:{self.server_address[1]}"
        self.faults, self.requests = [], []


class _Line(socketserver.StreamRequestHandler):
    def handle(self):
        head = b"".join(takewhile(bytes.strip, self.rfile))
        length = head.partition(b"Content-Length: ")[2].partition(b"\r")[0]
        request = head + b"Connection: close\r\n\r\n" + self.rfile.read(int(length or 0))
        self.server.requests.append(request.decode())
        fault = self.server.faults.pop(0) if self.server.faults else 2**40
        if isinstance(fault, bytes):
            self.wfile.write(fault)
            return
        with socket.create_connection(("127.0.0.1", self.server.target)) as line, suppress(OSError):
            line.sendall(request)
            while piece := line.recv(2**16):
                self.wfile.write(piece[:fault])
                if (fault := fault - len(piece)) <= 0:
                    return


@pytest.fixture
def relay(service):
    """With a `client` that goes through it."""
    with Relay(service.port) as relay, Client(relay.url) as relay.client:
        threading.Thread(target=relay.serve_forever, args=(0.01,), daemon=True).start()
        yield relay
        relay.shutdown()
