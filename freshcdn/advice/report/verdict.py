"""What the figures mean, whether the target can be promised, and what a log cannot show."""

from collections.abc import Iterator, Sequence

from freshcdn.advice.evidence.site import Site
from freshcdn.advice.records import Document, Route
from freshcdn.advice.units import about, given_share, lifetime, share
from freshcdn.verdict.phrases import listed

MARGIN = 1.25
"""The promise is that a later period has at most this many times the target."""
_FEW_CHANGES = 10
_WARNING = "Warning: "
_EVENT_FORMATS = ("csv", "tsv", "twitter")
"""A file of events lists all writes, where a web server sees only those that come by HTTP."""

_PERSONAL = (
    "A log cannot show which pages are personal, so check that each route is the same for everyone. The "
    "configurations do not cache a request with a cookie, so such requests would lower these hit ratios."
)
_HOW_TO_KNOW = (
    "To get lifetimes, give a file of changes with --changes, or state how often a route changes, as in "
    "--changes-every '/api/*=5m'. Or run `freshcdn edge --access-log FILE` in front of your site for a day, "
    "and advise on that file: it records each ETag and Last-Modified, which show the changes."
)


def conclude(document: Document, site: Site, highest: float | None, longest: int) -> None:
    """`highest` is the stale share that a later period should stay under, or None without advice."""
    doubts = [note.removeprefix(_WARNING) for note in site.notes if note.startswith(_WARNING)]
    if highest is None:
        document["verdict"] = (
            "Nothing shows when these pages change, so no lifetime can be advised. "
            "This is what each lifetime would save, whatever it would cost in stale responses."
        )
        document["warnings"] = [doubt[0].upper() + doubt[1:] for doubt in doubts]
        notes = [_HOW_TO_KNOW, _PERSONAL.partition(" The ")[0]]
    else:
        document["verdict"] = " ".join(_findings(document))
        doubts = [*_doubts(document, site, highest), *doubts]
        opening = f"This log cannot promise {given_share(document['target'])} for a later period: "
        document["warnings"] = [(opening if not at else "Also, ") + doubt for at, doubt in enumerate(doubts)]
        document["promised"] = not doubts
        notes = [*_caveats(document, site, longest), _PERSONAL]
    if site.errors:
        notes.append(f"Errors (status 400 and above) are left out: {site.errors:,} of the requests.")
    document["notes"] = notes + [note for note in site.notes if not note.startswith(_WARNING)]


def _findings(document: Document) -> Iterator[str]:
    totals = document["totals"]
    advice, requests = totals["advice"], totals["advice"]["origin_requests"]
    yield (
        f"These lifetimes give {share(advice['hit_ratio'])} hits and "
        f"{share(advice['stale_share'])} stale responses (target {given_share(document['target'])})."
    )
    if today := totals.get("today"):
        yield f"The origin gets {_compared(requests, today['origin_requests'])} today."
    elif single := totals.get("single"):
        compared = _compared(requests, single["origin_requests"])
        yield f"The origin gets {compared} with the best single lifetime."
    if (purge := totals.get("purge")) and requests >= 2 * max(1, purge["origin_requests"]):
        yield (
            "Purging each URL when it changes would do better: "
            f"{_compared(purge['origin_requests'], requests)} this, and none stale."
        )


def _compared(requests: int, others: int) -> str:
    if abs(requests - others) <= 0.02 * others:
        return "about as many requests as"
    if requests > others:
        return f"{requests / max(1, others):,.2f} times as many requests as"
    return f"{min(0.99, 1 - requests / others):.0%} fewer requests than"


def _doubts(document: Document, site: Site, highest: float) -> Iterator[str]:
    target, stale = document["target"], document["totals"]["advice"]["stale_share"] or 0
    routes = document["routes"]
    recorded = [row for row in routes if row["changes"] in ("seen", "never seen") and row["max_age"]]
    changes = len(site.history.change_time)
    if stale > MARGIN * target:
        kept = [row["target"] for row in document["by_target"] if (row["stale_share"] or 0) <= target]
        remedy = f" Lifetimes for --stale {given_share(max(kept))} would have kept it." if kept else ""
        yield f"its own later part had {share(stale)} stale.{remedy}"
    elif recorded and changes < _FEW_CHANGES:
        yield f"it shows too few changes ({changes}) to tell how often they come. Use a longer log."
    elif highest > MARGIN * target:
        yield (
            f"its changes are so few or so uneven that the stale share could reach {share(highest)}. "
            "Use a longer log, or a lower --stale to leave more room."
        )


def _caveats(document: Document, site: Site, longest: int) -> Iterator[str]:
    routes = [row for row in document["routes"] if row["urls"]]
    if unknown := [row for row in routes if row["changes"] == "unknown"]:
        yield (
            f"No change is known for {_listed(unknown)}, so no lifetime is advised there. "
            f"State how often they change, as in --changes-every '{unknown[0]['match']}=1h'."
        )
    if held := [row for row in routes if row["changes"] == "never seen" and row["max_age"]]:
        limit = f", and {about(site.history.duration)} of log justify at most {lifetime(longest)}"
        yield (
            f"No change was seen for {_listed(held)}{limit * (longest != document['max_stale'])}. "
            f"If a URL there never changes, add --changes-every '{held[0]['match']}=never'."
        )
    if spoilt := [row for row in routes if (row["stale_share"] or 0) > max(0.25, 5 * document["target"])]:
        yield (
            f"The target is for all responses together, and {_listed(spoilt)} would often be stale. "
            "--max-stale limits for how long."
        )
    if idle := [row for row in document["routes"] if row["changes"] == "stated" and not row["urls"]]:
        yield f"No request matches {_listed(idle)}. Routes are tried in the order given."
    if any(row["changes"] == "stated" and row["change_interval"] for row in routes):
        yield "For a stated rate, the stale share is what changes at random times would give."
    if not any("/" in url for url in site.history.urls[:100]):
        yield "The keys are not URLs, so the routes will match no request to a cache."


def _listed(routes: Sequence[Route]) -> str:
    names = ["the other URLs" if row["match"] == "*" else row["match"] for row in routes]
    if len(routes) == 1 and routes[0]["traffic_share"] == 1:
        return "the site's URLs"
    if len(names) > 3:
        names[2:] = [f"{len(names) - 2} more routes"]
    return listed(names)
