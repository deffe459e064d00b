"""The strategy for a real origin."""

from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.holdings import HttpHoldings
from freshcdn._proxy.cache.lifetimes import Lifetimes
from freshcdn._proxy.cache.strategy import Strategy
from freshcdn._proxy.cache.uplink import HttpUplink


def HttpStrategy(context: Context, lifetimes: Lifetimes) -> Strategy:
    return Strategy(context.profile, HttpHoldings(context, lifetimes), HttpUplink(context))
