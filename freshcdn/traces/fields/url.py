"""The rules that find the parts of a URL: the key, the query and the host."""

from freshcdn.traces.fields import sample as shapes
from freshcdn.traces.fields.names import DOUBTFUL_HOSTS, USUAL
from freshcdn.traces.fields.sample import Field
from freshcdn.traces.fields.search import MOST, Search


def key(search: Search) -> Field | None:
    named, urls = search.named.get("key"), search.shaped("key", f"{shapes.URL}|{shapes.REQUEST_LINE}")
    known = [f for f in urls if f.rank(USUAL["key"]) is not None or f.share(shapes.REQUEST_LINE) >= MOST]
    known = known or [f for f in search.free() if f is not named and search.is_schemeless(f)]
    if named and (not known or named.rank("url request_uri uri path id") is None):
        # An id that never repeats is a request's, and a key that never varies is a customer's.
        is_a_request_id = named.rank("id") == 0 and urls and named.distinct == len(named.values)
        if not is_a_request_id and not (known and (named.distinct < 2 or named.filled < MOST)):
            return named
    if known:
        return _fullest(known, urls, named)
    # A referrer is never a bare path.
    paths = [field for field in urls if field.share("/") >= MOST] or urls
    with_query = [field for field in paths if field.share(r".*\?")]
    return next(filter(search.is_rootless, search.free()), None) or search.only("key", with_query or paths)


def _fullest(known: list[Field], urls: list[Field], named: Field | None) -> Field:
    def faults(field: Field) -> tuple[int, ...]:
        """A path that never varies may be that of the log file. nginx's uri has no query."""
        has_weak_name = field != named or field.rank("uri path") is not None
        return field.distinct < 2, not field.share(r".*\?"), has_weak_name, field.rank(USUAL["key"]) or 0

    best = min(known, key=faults)
    fuller = (f for f in urls if f.share(r".*\?") and all(map(str.__contains__, f.cells, best.cells)))
    return best if best.share(r".*\?") else next(fuller, best)


def query(search: Search) -> Field | None:
    if not search.has_urls:
        return None
    if named := search.called(USUAL["query"], may_be_query):
        return named
    if search.chosen["key"].share(r".*\?"):
        return None
    fields = search.shaped("query", shapes.QUERY, filled=0)
    return search.only("query", [field for field in fields if field.filled < 1 or field.share(r"\?|.*&")])


def may_be_query(field: Field) -> bool:
    """A field that is called just query may be what a visitor searched for, or SQL."""
    return field.may_be("query") and (field.name.lower() != "query" or field.share(r"[^=]*\s") < 0.5)


def host(search: Search) -> Field | None:
    if not search.has_urls or search.is_schemeless(search.chosen["key"]):
        return None
    if named := search.called(USUAL["host"], lambda f: f.may_be("host") or "request" in f.words):
        return named
    doubtful = search.called(DOUBTFUL_HOSTS, lambda f: f.may_be("host"))
    if doubtful and _names_sites(search, doubtful):
        return doubtful
    found = search.only(
        "host", [f for f in search.shaped("host", f"{shapes.HOST}$", MOST) if _names_sites(search, f)]
    )
    if doubtful and not found and doubtful.distinct > 1:
        search.doubts.append(
            f"the field {doubtful.label} looks like the client or the machine, so it is not part of the "
            "key; trace.columns.host names the field of the site, and false says that there is none"
        )
    return found


def _names_sites(search: Search, field: Field) -> bool:
    is_a_machine = field.share(r".*\.internal$") > 0.5 or (field.name == "hostname" and search.called("pid"))
    if is_a_machine or (field.share(f"{shapes.HOST}$") < 0.5 and field.distinct > 1):
        return False
    has_client = any(other.share(shapes.ADDRESS) >= MOST for other in search.fields if other is not field)
    return has_client or field.distinct <= max(4, min(20, len(field.values) // 4))
