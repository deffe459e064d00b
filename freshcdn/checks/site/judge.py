"""Asks the site itself, as often as it takes, whether two visits get different responses."""

from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable

from freshcdn.checks.site.difference import Sample, anywhere, difference, sample_of
from freshcdn.checks.site.origin import CRASH, Response, Unanswered
from freshcdn.checks.site.people import Visit, cookies_set

SURE = 12
"""Responses on each side of a proof. A coin tossed for each would pass for a mark once in eight million."""
_DOUBTING = 48
"""Responses of a side that varies, to meet a test group or server that the other side is pinned to."""

Counts = Callable[[str], bool]


class Judge:
    """It keeps what it has fetched, so it should serve for one path and no longer."""

    def __init__(self, get: Callable[[Visit], Awaitable[Response]]) -> None:
        self._get = get
        self.samples: dict[Visit, list[Sample]] = defaultdict(list)
        self.cookies: dict[Visit, list[dict[bytes, bytes]]] = defaultdict(list)
        """What each of those responses set."""
        self._first: dict[Visit, Response] = {}
        self._blocks: Counter[frozenset[Visit]] = Counter()
        self._bodies: dict[bytes, bytes] = {}

    async def first(self, visit: Visit) -> Response:
        return self._first.get(visit) or await self.draw(visit)

    async def draw(self, visit: Visit) -> Response:
        response = await self._get(visit)
        statuses = {response.status, self._first.get(visit, response).status}
        if CRASH in statuses and len(statuses) > 1:
            raise Unanswered(f"status {CRASH}")
        sample = sample_of(response)
        sample["body"] = self._bodies.setdefault(sample["body"], sample["body"])
        self.samples[visit].append(sample)
        self.cookies[visit].append(dict(cookies_set(response.fields)))
        self._first.setdefault(visit, response._replace(body=sample["body"]))
        return response

    async def suspects(self, one: Visit, other: Visit, counts: Counts = anywhere) -> bool:
        """A quick look. No is final, and yes is yet to be proved."""
        sides = self.samples[one], self.samples[other]
        for least in (1, 2):
            for visit in (one, other):
                if len(self.samples[visit]) < least:
                    await self.draw(visit)
            if any(sample in sides[1] for sample in sides[0]):
                return False
        return difference(*sides, counts) is not None

    async def proves(
        self, one: Visit, other: Visit, counts: Counts = anywhere, delivered: Response | None = None
    ) -> list[str]:
        """The places in which they differ, if any. `delivered` must be on the side of `one` there."""
        if one == other or not await self.suspects(one, other, counts):
            return []
        sides, pair = (self.samples[one], self.samples[other]), frozenset((one, other))
        beside = [sample_of(delivered)] if delivered else []
        if beside and all(sample["status"] != beside[0]["status"] for sample in sides[0]):
            return []
        while found := difference(sides[0] + beside, sides[1], counts):
            if min(map(len, sides)) < SURE or not self._blocks[pair]:
                # The Thue-Morse order: no page that changes once, or takes turns, keeps in step with it.
                outer, inner = (other, one) if self._blocks[pair].bit_count() % 2 else (one, other)
                self._blocks[pair] += 1
                for visit in (outer, inner, inner, outer):
                    await self.draw(visit)
            elif found.doubted is not None and len(sides[found.doubted]) < _DOUBTING:
                for _ in range(SURE):
                    await self.draw((one, other)[found.doubted])
            else:
                return found.places
        return []
