"""An origin that a test scripts and a client that shows every byte, both on real sockets."""

import asyncio
import contextlib
import json
import socket
import sys
import time
from dataclasses import dataclass
from urllib.parse import urlencode

from prometheus_client.parser import text_string_to_metric_families

FRESH = {"Cache-Control": "max-age=600"}
# Arrives with one second of its life gone by, so no test has to wait for it to expire.
STALE = {"Cache-Control": "max-age=1", "Age": "5", "ETag": '"one"'}


def set_clock(monkeypatch, clock):
    """Give every part of an edge in this process another wall clock."""
    for name, module in list(sys.modules.items()):
        if name.startswith("freshcdn._proxy.") and getattr(module, "time", None) is time.time:
            monkeypatch.setattr(module, "time", clock)


def listener(host="127.0.0.1"):
    return socket.create_server((host, 0), backlog=2048)


def lines(fields):
    pairs = fields.items() if isinstance(fields, dict) else fields
    return "".join(f"{name}: {value}\r\n" for name, value in pairs).encode("latin-1")


def response(body=b"body", fields=FRESH, status=200):
    length = b"" if status in (204, 304) else b"Content-Length: %d\r\n" % len(body)
    return b"HTTP/1.1 %d Status\r\n%b%b\r\n%b" % (status, lines(fields), length, body if length else b"")


def request(target="/", fields=(), method="GET", body=b""):
    length = b"Content-Length: %d\r\n" % len(body) if body else b""
    return f"{method} {target} HTTP/1.1\r\nHost: edge\r\n".encode() + lines(fields) + length + b"\r\n" + body


@dataclass
class Message:
    head: bytes
    body: bytes = b""

    @property
    def first(self):
        return self.head.split(b"\r\n")[0].decode().split(" ", 2)

    @property
    def status(self):
        return int(self.first[1])

    @property
    def target(self):
        return self.first[1]

    @property
    def pairs(self):
        return [tuple(line.decode("latin-1").split(": ", 1)) for line in self.head.split(b"\r\n")[1:-2]]

    def __getitem__(self, name):
        return ", ".join(value for key, value in self.pairs if key.lower() == name.lower()) or None

    @property
    def note(self):
        """The parameters of the last member of Cache-Status."""
        return self["Cache-Status"].split(", ")[-1].partition("; ")[2]

    @property
    def reason(self):
        """The code in Freshcdn-Reason."""
        return self["Freshcdn-Reason"].partition(";")[0]

    async def read_body(self, reader):
        if self["Transfer-Encoding"]:
            while size := int(await reader.readuntil(b"\r\n"), 16):
                self.body += (await reader.readexactly(size + 2))[:-2]
            await reader.readuntil(b"\r\n")
        else:
            self.body = await reader.readexactly(int(self["Content-Length"] or 0))
        return self


class Origin:
    """Answers with `script`: bytes, or a function of the request to give or yield them. None hangs up."""

    def __init__(self):
        self.script = response()
        self.seen = []
        self.gate = asyncio.Event()
        """Clear it to hold every answer back."""
        self.gate.set()
        self._handlers = set()
        self.port = 0

    async def start(self, tls=None):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port, backlog=2048, ssl=tls)
        self.port = self._server.sockets[0].getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"

    async def stop(self):
        self._server.close()
        for handler in self._handlers:
            handler.cancel()
        await asyncio.gather(*self._handlers)

    async def has_seen(self, count):
        await until(lambda: len(self.seen) >= count)

    async def answer(self, asked):
        self.seen.append(asked)
        answer = self.script(asked) if callable(self.script) else self.script
        await self.gate.wait()
        return answer

    async def _serve(self, reader, writer):
        self._handlers.add(asyncio.current_task())
        ends = asyncio.IncompleteReadError, OSError, RuntimeError, asyncio.CancelledError
        with contextlib.closing(writer), contextlib.suppress(*ends):
            while True:
                answer = await self.answer(
                    await Message(await reader.readuntil(b"\r\n\r\n")).read_body(reader)
                )
                if answer is None:
                    return
                if isinstance(answer, bytes):
                    writer.write(answer)
                    continue
                async for piece in answer:
                    if piece is None:
                        return
                    writer.write(piece)
                    await writer.drain()


class Client:
    def __init__(self, port):
        self._port = port

    async def __aenter__(self):
        self.reader, self.writer = await asyncio.open_connection("127.0.0.1", self._port)
        return self

    async def __aexit__(self, *_):
        self.writer.transport.abort()

    async def head(self):
        return Message(await self.reader.readuntil(b"\r\n\r\n"))

    async def read(self):
        return await (await self.head()).read_body(self.reader)

    async def send(self, data):
        self.writer.write(data)
        return await (self.head() if data.startswith(b"HEAD") else self.read())


@dataclass
class Edge:
    ports: list
    admin_port: int
    failure: object = None

    def connect(self, edge=0):
        return Client(self.ports[edge])

    async def send(self, data, edge=0):
        async with self.connect(edge) as client:
            return await client.send(data)

    async def get(self, target="/", fields=(), method="GET", body=b"", edge=0):
        return await self.send(request(target, fields, method, body), edge)

    def begin(self, *arguments, **options):
        return asyncio.ensure_future(self.get(*arguments, **options))

    async def admin(self, target, fields=(), method="GET"):
        async with Client(self.admin_port) as client:
            return await client.send(request(target, fields, method))

    async def purge(self, **what):
        return await self.admin("/purge?" + urlencode(what), method="POST")

    async def advance(self, seconds):
        assert (await self.admin(f"/advance?seconds={seconds}", method="POST")).status == 200

    async def learnt(self, query=""):
        return json.loads((await self.admin("/learnt" + query)).body)["urls"]

    async def metric(self, name, label=None):
        families = text_string_to_metric_families((await self.admin("/metrics")).body.decode())
        samples = [s for family in families for s in family.samples if s.name == "freshcdn_edge_" + name]
        assert samples, name
        return sum(s.value for s in samples if label is None or label in s.labels.values())

    async def reaches(self, name, value, label=None):
        async def reached():
            return await self.metric(name, label) == value

        await until(reached)

    async def has_taken(self, connections):
        """A barrier: so many clients are connected, and a later request has been through the edge."""
        await self.reaches("connections", connections)
        await self.get("/barrier", {"Cache-Control": "only-if-cached"})


async def until(condition):
    """Wait for something that is bound to happen."""
    async with asyncio.timeout(20):
        while not (await met if asyncio.iscoroutine(met := condition()) else met):
            await asyncio.sleep(0.003)
