"""The way to a real origin."""

from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.locks import CacheLock
from freshcdn._proxy.cache.strategy import Uplink
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.http.fields import Pair
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.profiles.decisions import Failure
from freshcdn._proxy.profiles.profile import Profile
from freshcdn._proxy.upstream.client import Answer, Upstream, UpstreamError


class HttpUplink(Uplink):
    def __init__(self, context: Context) -> None:
        self._upstream, self._profile = context.upstream, context.profile
        self.lock_timeout = context.settings.coalesce_timeout

    async def send(
        self,
        transaction: Transaction,
        method: bytes,
        target: bytes,
        fields: list[Pair],
        lock: CacheLock | None,
    ) -> Answer:
        request, tries_again = transaction.request, self._profile.tries_again
        # A profile that counts its own attempts gets none on top of them.
        repeats = bool(request.body) or not tries_again(request, 0, Failure.BROKEN)
        while True:
            try:
                answer = await self._upstream.send(
                    method, target, fields, request.body, transaction.reply.interim, repeats
                )
            except UpstreamError as error:
                if request.body or not tries_again(request, transaction.retries, error.failure):
                    raise
            else:
                if request.body or not tries_again(request, transaction.retries, answer.status):
                    return answer
                with answer:  # frees its connection
                    pass
            transaction.retries += 1


def outgoing(
    upstream: Upstream, profile: Profile, request: Request, omit: frozenset[bytes], bypassed: bool
) -> tuple[bytes, list[Pair]]:
    """The target and fields for the origin. A name that starts with a colon is the edge's own."""
    fields = upstream.forwarded(request, omit)
    if not profile.vets:
        fields = [pair for pair in fields if pair[0][:1] != b":"]
    return profile.to_origin(request, fields, bypassed)
