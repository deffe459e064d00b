"""Requests that the cache has no part in: WebSockets, and those that Max-Forwards stops here."""

from http import HTTPStatus

from freshcdn._proxy.cache.reply import Reply, own_delivery
from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.http.dates import delta_seconds
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.profiles.decisions import Delivery, Forward
from freshcdn._proxy.profiles.reasons import Account, Code, Reason
from freshcdn._proxy.upstream.client import Upstream, UpstreamError

_WEBSOCKET = [(b"Connection", b"Upgrade"), (b"Upgrade", b"websocket")]
_TUNNELLED = Delivery(
    Outcome.PASS, Account(Reason(Code.BYPASS, "a WebSocket goes to the origin")), Forward.BYPASS
)


async def tunnel(upstream: Upstream, request: Request, reply: Reply) -> None:
    """Offer the upgrade to the upstream. If it agrees, bytes pass both ways until either side closes."""
    fields = upstream.forwarded(request) + _WEBSOCKET
    try:
        with await upstream.send(
            request.method, request.target, fields, request.body, reply.interim
        ) as answer:
            fields = answer.fields.pairs + _WEBSOCKET * (answer.status == 101)
            reply.start(answer.status, answer.reason, Fields(fields), answer.length, _TUNNELLED)
            while reply.listening and (chunk := await answer.read()):
                reply.send(chunk)
                await reply.drain()
            reply.finish()
    except UpstreamError as error:
        failed = Account(Reason(Code.ORIGIN_FAILED, error.why))
        reply.explain(error.status, error.why, Delivery(Outcome.ERROR, failed, Forward.BYPASS))


def ends_here(request: Request, reply: Reply) -> bool:
    """Answer an OPTIONS or TRACE that may go no further, and count down any other (RFC 9110 §7.6.2)."""
    if request.method not in (b"OPTIONS", b"TRACE"):
        return False
    hops = delta_seconds(request.fields.get(b"max-forwards"))
    if hops:
        counted_down = b"Max-Forwards", b"%d" % (hops - 1)
        request.fields = Fields([*request.fields.without({b"max-forwards"}), counted_down])
    elif hops == 0:
        # An echo of the request would show a page's script the cookies that are hidden from it.
        status = HTTPStatus.OK if request.method == b"OPTIONS" else HTTPStatus.NOT_IMPLEMENTED
        why = "Max-Forwards ends at this edge"
        reply.explain(status, why, own_delivery(Outcome.PASS, why, b"detail=max-forwards"))
    return hops == 0
