"""Requests that the store cannot answer: they are forwarded, and purge what they change (RFC 9111 §4.4)."""

import asyncio

from freshcdn._proxy.cache.arrival import Arrival
from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.fetching.fallback import explain_failure
from freshcdn._proxy.cache.fetching.fill import Fill
from freshcdn._proxy.cache.fetching.uplink import HttpUplink, outgoing
from freshcdn._proxy.cache.locks import CacheLock
from freshcdn._proxy.cache.reply import Reply
from freshcdn._proxy.cache.strategy import Strategy
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.http.directives import response_control
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.http.storing import SAFE_METHODS, invalidated, local_target, states_lifetime
from freshcdn._proxy.profiles.decisions import Forward, Lookup
from freshcdn._proxy.profiles.reasons import Account, Code, Reason
from freshcdn._proxy.store.keys import Purge
from freshcdn._proxy.upstream.client import Answer, UpstreamError


class Relay:
    def __init__(self, context: Context, strategy: Strategy) -> None:
        self._context, self._strategy, self._uplink = context, strategy, HttpUplink(context)

    async def forward(self, request: Request, reply: Reply, reason: Reason, purging: bool) -> None:
        context, transaction = self._context, Transaction(Lookup(request), reply)
        transaction.forward = Forward.METHOD if reason.code is Code.METHOD else Forward.BYPASS
        target, fields = outgoing(
            context.upstream, self._strategy.profile, request, frozenset(), bypassed=True
        )
        purging = purging and request.method not in SAFE_METHODS
        try:
            with await self._uplink.send(transaction, request.method, target, fields, None) as answer:
                if purging and await self._invalidate(request, reply, answer):
                    return
                delivery = transaction.delivery(Outcome.PASS, Account(reason))
                reply.body_follows = answer.readable
                reply.start(answer.status, answer.reason, answer.fields, answer.length, delivery)
                await Arrival(answer, reply).pass_on()
        except UpstreamError as error:
            if request.body and (refusal := request.body.refusal):
                reply.refuse(refusal.status, Reason(Code.REFUSED, refusal.why))
            else:
                explain_failure(self._strategy, transaction, error)
        except asyncio.CancelledError:
            # The client has left, and the origin may have carried its request out all the same.
            if purging and not reply.started:
                context.tasks.start(context.store.purge(Purge(request.target)))
            raise

    async def _invalidate(self, request: Request, reply: Reply, answer: Answer) -> bool:
        """True if the response has taken the place of what was purged, and the client has it."""
        context, fields, host = self._context, answer.fields, self._context.upstream.host
        hosts = [host, request.fields.get(b"host", host)]
        for target in invalidated(request.method, request.target, hosts, answer.status, fields):
            await context.store.purge(Purge(target))
        # A POST's response can be the new representation of its own target (RFC 9110 §9.3.3).
        if not (
            (request.method, answer.status) == (b"POST", 200)
            and local_target(fields.get(b"content-location"), request.target, hosts) == request.target
            and states_lifetime(fields, response_control(fields))
        ):
            return False
        get = Request(b"GET", request.target, request.version, request.fields, False, request.arrived)
        lookup = self._strategy.profile.screen(get)
        if not isinstance(lookup, Lookup) or (lookup.request.target, lookup.request.fields) != (
            get.target,
            get.fields,
        ):
            return False  # the origin saw something that a GET would have left out
        transaction = Transaction(lookup, reply, self._strategy.profile.key(get.target, get.fields) or b"")
        transaction.forward = Forward.METHOD
        with context.store.watch(request.target) as watch:
            await Fill(context, self._strategy, transaction, CacheLock(watch)).deliver(
                answer, request.method, whole=False
            )
        return True
