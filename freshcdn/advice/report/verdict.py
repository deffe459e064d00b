"""What the figures mean, what they rest on, whether the target holds, and what a log cannot show."""

from collections.abc import Iterator, Sequence

from freshcdn.advice.evidence.site import Site
from freshcdn.advice.records import Document, GroundsName, Route
from freshcdn.advice.units import about, given_share, lifetime, share
from freshcdn.verdict.phrases import listed

_FEW_CHANGES = 10
_WARNING = "Warning: "
_OF_THE_LIST = "matched keys of the log", "matched change falls"
"""The reader's warnings of a list that matches little. No rule rests on what did not match."""
_GROUNDS: dict[GroundsName, str] = {
    "changes": "the list of changes",
    "validators": "logged validators",
    "writes": "logged writes",
    "stated": "your word",
    "names": "file names alone",
}

_PERSONAL = (
    "A log cannot show which pages are personal, so check that each route is the same for everyone. The "
    "configurations pass on requests with a cookie or token, which lowers these hit ratios."
)
_OVERRIDDEN = (
    "Where your origin states a lifetime of its own, in Cache-Control or Expires, that overrides these."
)
_HOW_TO_KNOW = (
    "To get lifetimes, give a file of changes with --changes, or state how often a route changes, as in "
    "--changes-every '/api/*=5m'. Or run `freshcdn edge --access-log FILE` in front of your site for a day, "
    "and advise on that file: it records each ETag and Last-Modified, which show the changes."
)


def conclude(document: Document, site: Site, longest: int) -> None:
    warned = [note.removeprefix(_WARNING) for note in site.notes if note.startswith(_WARNING)]
    warned = [doubt[0].upper() + doubt[1:] for doubt in warned]
    if stale_range := document["stale_range"]:
        document["verdict"] = " ".join([*_findings(document, stale_range), *_grounds(document), *site.gaps])
        document["promised"] = stale_range[1] <= document["target"]
        harmless = [doubt for doubt in warned if any(words in doubt for words in _OF_THE_LIST)]
        warned = [doubt for doubt in warned if doubt not in harmless]
        if not document["promised"]:
            warned.insert(0, _warning(document, site, stale_range[1]))
        notes = [*_caveats(document, site, longest), _PERSONAL, _OVERRIDDEN, *harmless]
    else:
        document["verdict"] = " ".join(
            [
                "Nothing shows when these pages change, so no lifetime can be advised.",
                *site.gaps,
                "This is what each lifetime would save, whatever it would cost in stale responses.",
            ]
        )
        notes = [_HOW_TO_KNOW, _PERSONAL.partition(" The ")[0]]
    if site.errors:
        notes.append(f"Errors (status 400 and above) are left out: {site.errors:,} of the requests.")
    document["warnings"] = warned
    document["notes"] = notes + [note for note in site.notes if not note.startswith(_WARNING)]


def _findings(document: Document, stale_range: list[float]) -> Iterator[str]:
    totals, (low, high) = document["totals"], stale_range
    advice, requests = totals["advice"], totals["advice"]["origin_requests"]
    expected = f"{given_share(low)} to {given_share(high)}" if high else "no"
    yield (
        f"These lifetimes give {share(advice['hit_ratio'])} hits; expect {expected} stale responses "
        f"(target {given_share(document['target'])})."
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


def _grounds(document: Document) -> Iterator[str]:
    routes = [row for row in document["routes"] if row["urls"]]
    held = [row for row in routes if row["max_age"]]
    resting = {words: [row for row in held if row["grounds"] == name] for name, words in _GROUNDS.items()}
    parts = [
        f"on {words}" + f" for {_listed(rows)}" * (words != _GROUNDS["changes"] and len(rows) < len(routes))
        for words, rows in resting.items()
        if rows
    ]
    if parts:
        yield f"The lifetimes rest {', '.join(parts[:-1]) + ', and ' * (len(parts) > 1)}{parts[-1]}."
    if unknown := [row for row in routes if row["grounds"] == "none"]:
        traffic = share(min(1, sum(row["traffic_share"] for row in unknown)))
        yield f"No change is known for {_listed(unknown)} ({traffic} of requests), so no lifetime."
    if overridden := [row for row in held if row["overridden_share"] >= 0.1]:
        yield (
            f"The origin's own Cache-Control would override the advice for {_listed(overridden)}: "
            "change it there, as cache-control.txt says."
        )


def _warning(document: Document, site: Site, high: float) -> str:
    target, stale = document["target"], document["totals"]["advice"]["stale_share"] or 0
    changes = len(site.history.change_time)
    if stale > target:
        reason = f"its own later part had {share(stale)} stale"
    elif changes < _FEW_CHANGES and any(
        row["grounds"] not in ("stated", "none") for row in document["routes"]
    ):
        reason = f"it shows too few changes ({changes}) to tell how often they come"
    else:
        reason = f"its changes are few or uneven, so the stale share could reach {given_share(high)}"
    kept = [row["target"] for row in document["by_target"] if row["stale_range"][1] <= target]
    remedy = (
        f"The lifetimes for --stale {given_share(max(kept))} would keep it" if kept else "Use a longer log"
    )
    return f"This log cannot promise {given_share(target)} for a later period: {reason}. {remedy}."


def _caveats(document: Document, site: Site, longest: int) -> Iterator[str]:
    routes = [row for row in document["routes"] if row["urls"]]
    if unknown := [row for row in routes if row["changes"] == "unknown"]:
        yield (
            "To get a lifetime where no change is known, list the changes or state how often they come, "
            f"as in --changes-every '{unknown[0]['match']}=1h'."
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
