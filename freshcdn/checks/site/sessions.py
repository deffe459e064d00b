"""Keeps users signed in while the site renews their sessions, and notices when one has ended."""

import re
from contextlib import suppress
from typing import NamedTuple

from freshcdn._proxy.http.fields import Fields
from freshcdn.checks.site.difference import Sample, difference, sample_of
from freshcdn.checks.site.judge import Judge
from freshcdn.checks.site.origin import CRASH, Origin, Response, Unanswered
from freshcdn.checks.site.people import Person, Visit

TO_SIGN_IN = re.compile(rb"(?i)(log|sign)[-_]?(in|on)\b|sso|oauth|expired")
_PAGES_BETWEEN_LOOKS = 10


class _Witness(NamedTuple):
    """A page that shows whether a user is signed in."""

    target: str
    own: list[Sample]
    guests: list[Sample]

    def knows(self, response: Response) -> bool:
        sample = sample_of(response)
        if response.status == CRASH != int(self.guests[0]["status"]):
            raise Unanswered(f"status {CRASH}")
        same_status = sample["status"] == self.own[0]["status"]
        return same_status and difference([*self.own, sample], self.guests) is not None


class Sessions:
    def __init__(self, origin: Origin, users: list[Person]) -> None:
        self.origin, self.users = origin, users
        self.live = list(users)
        self.ended: dict[Person, str] = {}
        """The page that had just been visited when each was found signed out."""
        self._witnesses: dict[int, _Witness] = {}
        self._pinned: set[int] = set()
        self._pages = 0

    async def get(self, visit: Visit) -> Response:
        async with visit.person.turn:
            response = await self.origin.get(visit)
            await self.renew(visit.person, response.fields)
        return response

    async def renew(self, person: Person, response: Fields) -> None:
        """Take new credentials, during the person's turn, unless they turn out to be a guest's."""
        if not person.given or person.number in self._pinned or not (offered := person.renewals(response)):
            return
        before = dict(person.credentials)
        person.credentials.update(offered)
        if witness := self._witnesses.get(person.number):
            with suppress(Unanswered):
                shown = await self.origin.get(Visit(witness.target, person))
                person.credentials.update(person.renewals(shown.fields) if witness.knows(shown) else before)

    def unrecognised(self) -> list[Person]:
        """Those for whom no page has yet differed from a guest's."""
        return [user for user in self.live if user.number not in self._witnesses]

    def start_over(self) -> bool:
        """Go back to the credentials given, for good, where a renewal may have signed a user out unseen."""
        misled = [user for user in self.unrecognised() if user.credentials != user.given]
        for user in misled:
            user.credentials.update(user.given)
            self._pinned.add(user.number)
        return bool(misled)

    async def recognise(self, user: Person, target: str, judge: Judge) -> bool:
        """Take this page as the witness, if it knows the user. A refusal differs too, but is no welcome."""
        own, guests = Visit(target, user), Visit(target)
        response = await judge.first(own)
        if response.status >= 400 or TO_SIGN_IN.search(response.fields.get(b"location", b"")):
            return False
        if not await judge.proves(own, guests):
            return False
        self._witnesses[user.number] = _Witness(target, judge.samples[own], judge.samples[guests])
        return True

    async def visited(self, target: str) -> None:
        self._pages += 1
        if self._pages % _PAGES_BETWEEN_LOOKS == 0:
            await self.look(target)

    async def look(self, after: str) -> None:
        for user in list(self.live):
            with suppress(Unanswered):
                if (
                    (witness := self._witnesses.get(user.number))
                    and not witness.knows(await self.get(Visit(witness.target, user)))
                    and not await self.recognise(user, witness.target, Judge(self.get))  # it may have changed
                    and user in self.live
                ):
                    self.live.remove(user)
                    self.ended[user] = after
