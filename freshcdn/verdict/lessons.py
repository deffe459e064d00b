"""Why a page was staler than its settings seem to allow, said only where the figures show it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from freshcdn.results.records import Counted, Row
from freshcdn.verdict.phrases import seconds, share

_CLEARLY = 1.05
"""On sockets a copy outlives its timer by a moment, which teaches nothing."""


class _Timer(NamedTuple):
    """A row with one lifetime for everything, and its most real answer."""

    label: str
    parameters: dict[str, Any]
    answer: Counted
    stalest: float


def lessons(rows: list[Row], scenario: dict[str, Any]) -> list[str]:
    """Each lesson once, for the row that served the stalest page."""
    timers = sorted(_timers(rows), key=lambda timer: -timer.stalest)
    shield = scenario.get("shield")
    lifetimes = 2 if shield and not shield["honour_age"] else 1
    found = (
        _lifetimes_add_up(timers if lifetimes == 2 else []),
        _served_stale(timers, lifetimes, scenario["link"]),
        _purge_survivor(timers if shield else [], scenario["link"]["latency"]),
    )
    return [sentence for sentences in found if (sentence := next(sentences, None))]


def _timers(rows: list[Row]) -> Iterator[_Timer]:
    for row in rows:
        measured = row["measured"]
        answer = measured if measured and measured["valid"] and not measured["faults"] else row["simulated"]
        if row["name"] == "fixed-ttl" and answer and (stale := answer.get("stale_seconds")):
            yield _Timer(row["label"], row["parameters"], answer, stale["max"])


def _twin(timers: list[_Timer], timer: _Timer, **changed: object) -> _Timer | None:
    return next((other for other in timers if other.parameters == timer.parameters | changed), None)


def _overstayed(timer: _Timer) -> str:
    return (
        f"{timer.label} has a lifetime of {seconds(timer.parameters['seconds'])}, "
        f"yet served a page {seconds(timer.stalest)} out of date"
    )


def _lifetimes_add_up(timers: list[_Timer]) -> Iterator[str]:
    for timer in timers:
        if timer.stalest > _CLEARLY * (
            timer.parameters["seconds"] + timer.parameters["stale_while_revalidate"]
        ):
            yield (
                f"{_overstayed(timer)}: the edges ignore Age and start the lifetime again on the shield's "
                "old copy, so the two tiers' lifetimes add up."
            )


def _why_stale(overstay: float, link: dict[str, float]) -> str:
    """A copy outlives its lifetime until a request starts the refresh, and then until that ends."""
    latency, lossy = link["latency"], link["success"] < 1
    refresh = f"which takes {seconds(latency)}" + " and more for each attempt that is lost" * lossy
    if overstay <= latency:
        return f"the old page is served during the refresh, {refresh}"
    if lossy:  # nothing in the figures tells a quiet spell from a run of losses
        return f"the old page is served until a visitor has started the refresh, {refresh}"
    quiet = "the first visitor after a quiet spell gets the old page, and only then is it refreshed"
    return f"{quiet}, {refresh}" if latency > overstay / 2 else quiet


def _served_stale(timers: list[_Timer], lifetimes: int, link: dict[str, float]) -> Iterator[str]:
    for timer in timers:
        window, lifetime = timer.parameters["stale_while_revalidate"], timer.parameters["seconds"]
        if window and timer.stalest > _CLEARLY * lifetimes * lifetime:
            why = _why_stale(timer.stalest / _CLEARLY - lifetimes * lifetime, link)
            sentence = f"{_overstayed(timer)}: under stale-while-revalidate {why}."
            plain = _twin(timers, timer, stale_while_revalidate=0)
            if plain and plain.answer["mean_wait"] > timer.answer["mean_wait"]:
                sentence += (
                    f" In return a request waits {seconds(timer.answer['mean_wait'])} on average, against "
                    f"{seconds(plain.answer['mean_wait'])} under {plain.label}."
                )
            yield sentence


def _purge_survivor(timers: list[_Timer], latency: float) -> Iterator[str]:
    for timer in timers:
        if timer.parameters["purge"] == "edges" and timer.stalest > _CLEARLY * latency:
            sentence = (
                f"{timer.label} purges a page when it changes, yet {share(timer.answer['stale_ratio'])} of "
                f"its responses were stale, by up to {seconds(timer.stalest)}: the old copy survives in the "
                "shield, and the edges fetch it back."
            )
            if whole := _twin(timers, timer, purge="everywhere"):
                left = share(whole.answer["stale_ratio"])
                sentence += f" Purging the shield too, as {whole.label} does, leaves {left} stale."
            yield sentence
