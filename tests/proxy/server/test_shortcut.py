"""The short cut for hits agrees with the full parser, or leaves the request to it."""

import random
import time

import pytest

from freshcdn._proxy.http.forwarding import SITE, Peer
from freshcdn._proxy.server.parser import RequestParser
from freshcdn._proxy.server.shortcut import RawFields
from tests.proxy.stage import FRESH, response, set_clock

ORDINARY = [
    b"Connection: keep-alive",
    b'sec-ch-ua: "Chromium";v="131", "Not_A Brand";v="24"',
    b"Upgrade-Insecure-Requests: 1",
    b"Accept-Language: en-GB,en;q=0.9",
    b"ACCEPT-LANGUAGE:\tfr \t",
    b"Cookie: name=\xe9; b=2",
    b"Authorization: Basic YQ==",
    b"Referer: http://a.test/?host: b.test",
    b"X-Empty:",
    b"X-Forwarded-For: 192.0.2.1",
    b"X-Forwarded-Proto: https",
    b"x-forwarded-host: b.test",
    b"X-Real-IP: 192.0.2.1",
    b"Forwarded: for=192.0.2.1;proto=https",
]
DOUBTFUL = [
    b"hOsT: b.test",
    b"Connection: close",
    b"Connection: keep-alive, Accept-Language",
    b"Proxy-Connection: close",
    b"Upgrade: websocket\r\nConnection: upgrade",
    b"Content-Length: 0",
    b"content-length: 3",
    b"Transfer-Encoding: chunked",
    b"RANGE: bytes=0-1",
    b"If-None-Match: *",
    b"Cache-Control: only-if-cached",
    b"X_Forwarded_Host: b.test",
    b"X-Real-IP-Of: 1",
    b"x_real_ip: 192.0.2.2",
    b"Content_Length: 3",
    b"A: 1\nHost: b.test",
    b"A: 1\rHost: b.test",
    b"A: 1\n",
    b"no colon",
    b": no name",
    b" folded",
    b"A : 1",
    b"",
    b"\r\nGET /a HTTP/1.1\r\nHost: a.test",
    b"A: 1\r\n" * 200 + b"A: 1",
]
NAMES = {line.partition(b":")[0].lower() for line in ORDINARY + DOUBTFUL} | {b"host", SITE}


def requests(rng, count):
    for _ in range(count):
        lines = rng.choices(ORDINARY, k=rng.randrange(6)) + rng.choices(DOUBTFUL, k=rng.random() < 0.3)
        lines += rng.choice([[b"Host: a.test"]] * 6 + [[b"host:B.test:80 "], [b"Host: a/b"], []])
        rng.shuffle(lines)
        sent = bytearray(b"\r\n".join([b"GET %b HTTP/1.1" % rng.choice([b"/a", b"/b?c#"]), *lines, b"", b""]))
        if rng.random() < 0.3:
            at = rng.randrange(len(sent))
            sent[at : at + rng.randrange(2)] = [rng.choice([*b"\r\n\t :0_\x00\x7f\xff", rng.randrange(256)])]
        yield bytes(sent)


@pytest.mark.parametrize("proxies", [(), ("127.0.0.1/32",)])
@pytest.mark.parametrize("keep_host", [False, True])
def test_whatever_it_accepts_the_parser_reads_the_same_way(proxies, keep_host):
    peer, accepted = Peer("127.0.0.1", proxies, keep_host), 0
    raw = RawFields(peer, 32_768)
    for sent in requests(random.Random(len(proxies) + 2 * keep_host), 3000):
        if not (target := raw.accept(sent)):
            raw = RawFields(peer, 32_768)  # once httptools has refused a head, it refuses all
            continue
        accepted += 1
        parser = RequestParser(32_768, peer, bool)
        parser.unparsed = sent
        parser.parse_some()
        (parsed,) = parser.queue
        assert parsed.plain and not (parser.unparsed or parser.in_message or parser.finished), sent
        assert (parsed.target, parsed.fields.pairs) == (target, raw.parsed().pairs)
        assert {name: raw.get(name) for name in NAMES} == {name: parsed.fields.get(name) for name in NAMES}
        for names in ((b"authorization", b"x-empty"), (b"x-empty", b"cookie")):
            assert raw.has_any(names) == parsed.fields.has_any(names)
    assert 1000 < accepted < 2000  # both sides of the line are tried


async def test_clients_get_the_same_bytes_with_it_and_without(origin, start_edge, monkeypatch):
    now, tried = float(int(time.time())), []
    set_clock(monkeypatch, lambda: now)
    origin.script = lambda asked: response(asked.head, {**FRESH, "Vary": "Accept-Language, Cookie"})

    async def story(prefix, accepting):
        monkeypatch.setattr(RawFields, "accept", accepting)
        edge, answers = await start_edge(prefix=prefix, keep_host=True, trusted_proxies="127.0.0.1"), []
        for sent in requests(random.Random(5), 200):
            for _ in range(2):
                async with edge.connect() as client:
                    client.writer.write(sent)
                    client.writer.write_eof()
                    answers.append(await client.reader.read())
        return answers

    accept = RawFields.accept
    answers = await story("short", lambda raw, data: tried.append(accept(raw, data)) or tried[-1])
    assert answers == await story("long", lambda raw, data: None)
    assert sum(bool(found) and b"; hit" in got for found, got in zip(tried, answers, strict=True)) > 80


def test_what_is_derived_from_fields_follows_them():
    raw, chance, calls = RawFields(Peer("127.0.0.1", (), True), 32_768), random.Random(1), []
    names = (b"cookie", b"accept-language", b"x-real-ip")

    def derive(fields):
        calls.append(None)
        return [fields.get(name) for name in names]

    for _ in range(300):
        lines = b"".join(line + b"\r\n" for line in chance.sample(ORDINARY, 3))
        for _ in range(3):
            assert raw.accept(b"GET / HTTP/1.1\r\nHost: a\r\n%b\r\n" % lines)
            assert raw.derived(derive, names) == [raw.parsed().get(name) for name in names]
    assert len(calls) <= 301
