"""Puts together the request path for a real origin."""

from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.fetching.uplink import HttpUplink
from freshcdn._proxy.cache.holdings import HttpHoldings
from freshcdn._proxy.cache.lifetimes import Lifetimes
from freshcdn._proxy.cache.path import Cache
from freshcdn._proxy.cache.strategy import Strategy


def build_cache(context: Context, lifetimes: Lifetimes) -> Cache:
    context.store.on_advance, context.store.on_purge = context.locks.advance, context.locks.purge
    return Cache(context, Strategy(context.profile, HttpHoldings(context, lifetimes), HttpUplink(context)))
