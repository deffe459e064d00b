"""Whether two sets of responses differ in more than noise.

A **mark** is something that every response of one set has, and none of the other: a piece of the body or of a
field, a word or pair of words in such a piece, or the order of the pieces that all share. A nonce, a counter
or a rotating advertisement is in only some responses of a set, so it is no mark, and it hides none beside it.
"""

import re
from bisect import bisect_left
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from hashlib import blake2b
from itertools import pairwise
from time import time
from typing import NamedTuple

from freshcdn.checks.site.origin import Response

Sample = dict[str, bytes]
"""A response by place: `status`, `body`, or the name of a field."""

_KEPT_BYTES = 2**20
"""The rest of a body is compared as one piece."""
_WORDED_BYTES = 2**16
"""How much of the pieces that differ is also compared word by word."""
_SKIPS = 8
_BREAKS = b"<,\n"
_BREAK, _ONE_BREAK = re.compile(b"[%b]" % _BREAKS), bytes.maketrans(_BREAKS, b"<" * len(_BREAKS))
_WORD = re.compile(rb"[A-Za-z0-9\x80-\xff]+|[^\s\"'=>]")
_NAME = re.compile(rb"[A-Za-z]{3,}")
"""Also where it runs into a counter or a nonce."""
_MOMENT = re.compile(
    rb"(?<!\d)(?P<epoch>[12]\d{9})(?:\.\d+|\d{3}|\d{6}|\d{9})?(?!\d)"
    rb"|(?<![\d:])\d\d?:\d\d:\d\d(?:\.\d+)?(?![\d:])|nonce(?:=\"|-)[\w+/=-]+"
    rb"|(?<![\w.])\d++(?:(?:\.\d++)? ?(?:ms|milliseconds)|\.\d++ ?(?:s|secs?|seconds))\b"
)
_ABOUT_DELIVERY = re.compile(
    rb"age|date|expires|etag|last-modified|vary|via|pragma|set-cookie|alt-svc|accept-ranges|retry-after|server"
    rb"|content-(length|encoding|language|md5|digest)|(repr-)?digest|surrogate-.*|freshcdn-.*"
    rb"|.*(cache|rate-?limit|quota|timing|-time|runtime|duration|trace|request-?id|correlation|served-by"
    rb"|backend|upstream|quer(y|ies)).*"
)
"""Fields that may differ from one visitor to the next, and tell none of them anything about another."""
_CONTENT = frozenset({"status", "body", "location", "content-type", "content-disposition"})
CORS = "access-control-allow-origin"


class Difference(NamedTuple):
    places: list[str]
    doubted: int | None
    """A set (0 or 1) that has no mark but varies. The other's marks may be one of its values, yet to come."""


def sample_of(response: Response) -> Sample:
    body = response.body
    if len(body) > _KEPT_BYTES:
        body = body[:_KEPT_BYTES] + b"\n" + blake2b(body[_KEPT_BYTES:]).hexdigest().encode()
    sample = {"status": b"%d" % response.status, "body": body}
    for name, value in response.fields.items():
        if place := _place(name):
            sample[place] = value
    return sample


@lru_cache(maxsize=256)
def _place(field: bytes) -> str | None:
    return None if field in (b"status", b"body") or _ABOUT_DELIVERY.fullmatch(field) else field.decode()


def anywhere(place: str) -> bool:
    return True


def in_content(place: str) -> bool:
    return place in _CONTENT


def in_content_or_cors(place: str) -> bool:
    return place in _CONTENT or place == CORS


def difference(
    ones: Sequence[Sample], others: Sequence[Sample], counts: Callable[[str], bool] = anywhere
) -> Difference | None:
    places, doubts = [], []
    for place in sorted(filter(counts, ones[0].keys() | others[0].keys())):
        sides = [{sample.get(place, b"") for sample in side} for side in (ones, others)]
        if not sides[0].isdisjoint(sides[1]):
            continue
        marked = _marked(sides)
        if any(marked):
            places.append(place)
            doubts.append(next((side for side in (0, 1) if not marked[side] and len(sides[side]) > 1), None))
    return Difference(places, None if None in doubts else doubts[0]) if places else None


def _marked(sides: list[set[bytes]]) -> tuple[bool, bool]:
    texts = [*sides[0], *sides[1]]
    pieces = dict(zip(texts, _unlike_pieces(texts), strict=True))
    first, *rest = pieces.values()
    shared = set(first).intersection(*rest)
    ones, others = ([_features(pieces[text], shared) for text in side] for side in sides)
    return (
        bool(set.intersection(*ones).difference(*others)),
        bool(set.intersection(*others).difference(*ones)),
    )


def _unlike_pieces(texts: list[bytes]) -> list[list[bytes]]:
    """The pieces of each text, less the runs in which all agree. Those are most of a page."""
    rests = texts.copy()
    pieces: list[list[bytes]] = [[] for _ in texts]
    for _ in range(_SKIPS):
        low, high = min(rests), max(rests)  # what these two begin with, all do
        if low == high:
            return pieces
        agreed = _agreed(low, high)
        start = max(low.rfind(each, 0, agreed) for each in _BREAKS) + 1
        for place, rest in enumerate(rests):
            end = found.start() if (found := _BREAK.search(rest, agreed)) else len(rest)
            pieces[place].append(rest[start:end])
            rests[place] = rest[end + 1 :]
    return [own + rest.translate(_ONE_BREAK).split(b"<") for own, rest in zip(pieces, rests, strict=True)]


def _agreed(one: bytes, other: bytes) -> int:
    """The length of their common start."""
    view = memoryview(one)
    return bisect_left(range(1, len(one) + 1), True, key=lambda end: not other.startswith(view[:end]))


def _features(pieces: list[bytes], shared: set[bytes]) -> set[Hashable]:
    features: set[Hashable] = {hash(tuple(filter(shared.__contains__, pieces)))}
    room = _WORDED_BYTES
    for piece in [piece for piece in pieces if piece not in shared]:
        if room > 0:
            piece = timeless(piece)
            words = _WORD.findall(piece, 0, room)
            features.update(words, pairwise(words), _NAME.findall(piece, 0, room))
            room -= len(piece)
        features.add((piece,))
    return features


def timeless(text: bytes) -> bytes:
    """Without clock readings, nonces and durations, which may be steady for a visitor and still say nothing.

    A site's own page cache keeps the first two steady, and a user's page always takes longer to make.
    """
    return _MOMENT.sub(_blank, text)


def _blank(found: re.Match[bytes]) -> bytes:
    # Ten digits far from the present are more likely an account's or a telephone's number.
    return found[0] if found["epoch"] and abs(int(found["epoch"]) - time()) > 86_400 else b"~"
