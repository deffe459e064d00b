"""The trials for one path: who visits through each edge, in what order, and whether what they got is wrong.

An edge says whose request a response was made for, and how much of that request reached the site. The
response is wrong if the site, asked directly, answers that request and the visitor's own differently.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

from freshcdn._proxy.http.vary import vary_names
from freshcdn.checks.proof.cookies import removed_cookie, shared_cookie
from freshcdn.checks.proof.edge import Delivery, Edge
from freshcdn.checks.proof.incident import About, Incident, Kind
from freshcdn.checks.proof.lifetimes import lifetime_warning
from freshcdn.checks.proof.variants import PROBE, UNANNOUNCED, variants
from freshcdn.checks.site.difference import CORS, anywhere, in_content, in_content_or_cors
from freshcdn.checks.site.judge import Judge
from freshcdn.checks.site.origin import CRASH, Unanswered
from freshcdn.checks.site.people import GUEST, Visit
from freshcdn.checks.site.sessions import Sessions

_DISGUISES = ("/freshcdn.css", ".css", ";freshcdn.css")
_MOST_FIELDS = 12


class Trials:
    def __init__(self, sessions: Sessions, edges: Sequence[Edge], report: Callable[[Incident], None]) -> None:
        self._sessions, self._edges, self._report = sessions, edges, report
        self._judge = Judge(sessions.get)
        self._leaking: set[str] = set()
        self._personal: list[Visit] = []
        self.altered: set[str] = set()
        """Profiles under which the site gave another status than it gives directly, for no known cause."""

    async def people(self, target: str) -> None:
        """Each person first, and then those for whom that response or its cookies could be wrong."""
        judge, guest = self._judge, Visit(target)
        await judge.first(guest)
        users = [Visit(target, user) for user in self._sessions.live]
        # Such a user is not signed in here, or has no page to compare.
        users = [user for user in users if (await judge.first(user)).status not in (401, CRASH)]
        personal = [user for user in users if await judge.suspects(user, guest)]
        leaders = [user for user in users if user in personal or judge.cookies[user][0]]
        leaders += [again for user in personal if (again := await self._returning(user))]
        self._personal += [user for user in personal if (await judge.first(user)).status == 200]
        for edge in self._edges:
            guests = await edge.play([guest, *[guest] * any(judge.cookies[guest]), *personal])
            deliveries = guests.copy()
            for user in leaders:
                others = [other for other in users if other.person.number != user.person.number]
                deliveries += (played := await edge.play([user, guest, *others]))
                if others and played[0].stored and not any(each.reused for each in played):
                    deliveries += await edge.play([user, *others])  # the guest may have displaced the copy
            wrong = await self._wrong(edge, About.PERSON, deliveries)
            cookie = await shared_cookie(edge.like, deliveries, judge) or removed_cookie(
                edge.like, deliveries
            )
            warning = None if personal or cookie else lifetime_warning(edge.like, guests[0], bool(users))
            for incident in filter(None, (wrong, cookie, warning)):
                self._report(incident)
            if wrong and wrong.kind is Kind.LEAK:
                self._leaking.add(edge.like)
            if guests[0].source.status not in {int(sample["status"]) for sample in judge.samples[guest]}:
                self.altered.update([edge.like] if guests[0].source.seen == guest else [])

    async def queries(self, targets: Sequence[str], may_ask: Callable[[str], bool]) -> None:
        """Each query of the path in turn. If the site links to only one, the path alone is the other."""
        person, path = (await self._best_served(targets[0])).person, targets[0].partition("?")[0]
        if (
            len(targets) == 1
            and may_ask(path)
            and (await self._judge.first(Visit(path, person))).status < 400
        ):
            targets = [*targets, path]
        for edge in self._edges:
            deliveries = await edge.play([Visit(target, person) for target in targets], if_stored=False)
            if wrong := await self._wrong(edge, About.QUERY, deliveries):
                self._report(wrong)

    async def fields(self, target: str) -> None:
        """For each field that changes the response: with it and then without, and the other way round."""
        plain = await self._best_served(target)
        for variant in await self._variants(plain):
            for edge in self._edges:
                deliveries = await edge.play([variant, plain]) + await edge.play([plain, variant])
                if wrong := await self._wrong(edge, About.FIELD, deliveries):
                    self._report(wrong)

    async def disguises(self, may_ask: Callable[[str], bool]) -> None:
        """Web cache deception: a user's page, at a URL that looks like an asset's."""
        edges = [edge for edge in self._edges if edge.like not in self._leaking]
        for page in self._personal[:1] if edges else ():
            path = page.target.partition("?")[0].rstrip("/")
            for suffix in _DISGUISES if path else _DISGUISES[:1]:
                user, guest = page._replace(target=path + suffix), Visit(path + suffix)
                with suppress(Unanswered):
                    if not (edges and may_ask(user.target)) or (await self._judge.first(user)).status != 200:
                        continue
                    for edge in edges.copy():
                        wrong = await self._wrong(edge, About.PERSON, await edge.play([user, guest]))
                        if wrong and wrong.kind is Kind.LEAK:
                            self._report(wrong._replace(lured=True))
                            edges.remove(edge)

    async def _returning(self, user: Visit) -> Visit | None:
        """With the cookies that the page sets, if it then sets none. Most CDNs store only such a response."""
        if cookies := self._judge.cookies[user][0]:
            again = user._replace(person=user.person.keeping(cookies))
            if again.person.kept:
                await self._judge.first(again)
                return None if self._judge.cookies[again][0] else again
        return None

    async def _best_served(self, target: str) -> Visit:
        """A guest's visit, unless the page is only for users."""
        for person in (GUEST, *self._sessions.live):
            if (await self._judge.first(Visit(target, person))).status < 300:
                return Visit(target, person)
        return Visit(target)

    async def _variants(self, plain: Visit) -> list[Visit]:
        judge, probe = self._judge, plain._replace(fields=PROBE)
        response = await judge.first(plain)
        if response.status >= 400:
            return []
        names = list(vary_names(response.fields))
        with suppress(Unanswered):
            names += vary_names((await judge.first(probe)).fields)
            names += UNANNOUNCED if await judge.suspects(probe, plain, in_content_or_cors) else ()
        credentials = {field for user in self._sessions.users for field, _ in user.given}
        allowed = response.fields.get(CORS.encode(), b"*")
        origins = [self._sessions.origin.url.encode(), *[allowed] * allowed.startswith(b"http")]
        found = []
        for name in [name for name in dict.fromkeys(names) if name not in credentials][:_MOST_FIELDS]:
            for pair in variants(name, origins):
                variant = plain._replace(fields=(pair,))
                with suppress(Unanswered):
                    # A value that the site refuses is not one that its visitors send.
                    accepted = (await judge.first(variant)).status < 400
                    if accepted and await judge.proves(variant, plain, in_content_or_cors):
                        found.append(variant)
                        break
        return found

    async def _wrong(self, edge: Edge, about: About, deliveries: list[Delivery]) -> Incident | None:
        """The worst that can be proved of these deliveries."""
        judge = self._judge
        for delivery in sorted(deliveries, key=lambda delivery: _ORDER.index(_kind(about, delivery))):
            kind, made_for, visit = _kind(about, delivery), delivery.source.seen, delivery.visit
            if about is About.PERSON:
                wanted, counts = made_for._replace(person=visit.person), anywhere
            elif about is About.QUERY:
                wanted, counts = made_for._replace(target=visit.target), in_content
            else:  # only a request with Origin has a use for the answer to it
                wanted = made_for._replace(fields=visit.fields)
                counts = in_content_or_cors if visit.fields else in_content
            if delivery.response.status == CRASH != (await judge.first(made_for)).status:
                raise Unanswered(f"status {CRASH}")
            if wanted == made_for:
                continue
            refused = min(delivery.response.status, (await judge.first(wanted)).status) >= 400
            if refused and kind is not Kind.LEAK:  # one error page for another
                continue
            places = await judge.proves(made_for, wanted, counts, delivery.as_made())
            # What a guest may get as well is nobody's own, even if two users differ in it.
            if places and (
                kind is not Kind.LEAK or await judge.proves(made_for, made_for._replace(person=GUEST))
            ):
                return Incident(kind, about, edge.like, delivery, places)
        return None


_ORDER = (Kind.LEAK, Kind.STRIPPED, Kind.WRONG_VARIANT)
"""What never reached the site cannot be in the key either, so its withholding is the cause to report."""


def _kind(about: About, delivery: Delivery) -> Kind:
    """What the delivery is, if it is wrong."""
    if not delivery.reused:
        return Kind.STRIPPED
    return Kind.LEAK if about is About.PERSON and delivery.source.seen.person.given else Kind.WRONG_VARIANT
