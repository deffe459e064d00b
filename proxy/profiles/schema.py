"""The keys of a profile's file. Their docstrings are the comments of `freshcdn profiles NAME`."""

import datetime
import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from freshcdn.core.settings import Settings

FORMAT = 1


def _matching(pattern: str, wanted: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"{text[:80]!r} is not {wanted}")
        return text

    return AfterValidator(check)


def _template(*variables: str) -> AfterValidator:
    wanted = f"one line of ASCII with no variable but ${', $'.join(variables)}"
    return _matching(rf"(?:[ -#%-~]|\$(?:{'|'.join(variables)})){{0,400}}", wanted)


Seconds = Annotated[int, Field(ge=0, le=2**31)]
Count = Annotated[int, Field(ge=1, le=2**50)]
Positive = Annotated[float, Field(gt=0, le=86_400)]
Error = Annotated[int, Field(ge=400, le=599)]
Name = Annotated[str, _matching(r"[A-Za-z0-9_.-]{1,100}", "a plain name, such as Accept-Language")]
Names = tuple[
    Annotated[str, _matching(r"[!-%'-+\--:<>-~]{1,200}", "a name, or a pattern such as utm_*")], ...
]
Pattern = Annotated[str, _matching(r"[^\x00-\x1f]{1,255}", "a pattern of 1 to 255 characters")]
Text = Annotated[str, _matching(r"[ -~]{0,400}", "one line of ASCII")]
ForOrigin = Annotated[str, _template("client", "scheme", "host", "id", "time")]
ForClient = Annotated[str, _template("id", "time", "hits")]
Status = Annotated[
    str,
    BeforeValidator(lambda given: str(given) if isinstance(given, int) else given),
    _matching(r"[1-9]\d\d(-[1-9]\d\d)?", 'a status such as 404, or a range such as "500-599"'),
]
StatusList = tuple[Status, ...]
Event = Literal[
    "ineligible", "not_stored", "miss", "hit", "expired", "revalidated", "updating", "stale", "error"
]


class Table(Settings):
    source: str = ""


class Methods(Table):
    """GET and HEAD are cached, and other methods are passed on."""

    allowed: Names = ("*",)
    """Any other method gets a 403."""
    refuse_get_with_body: bool = False
    purge: bool = False
    """PURGE to a URL purges it, with no credentials."""
    soft_field: Name | None = None
    """With this field set to 1, it only makes the copy stale."""


class Urls(Table):
    """Which URLs the cache takes part in."""

    eligible: Literal["all", "listed", "none"] = "all"
    """all, none, or listed: those with one of these extensions or paths."""
    extensions: tuple[Name, ...] = ()
    paths: tuple[Pattern, ...] = ()
    match_content_type: bool = False
    """Store nothing whose Content-Type does not fit the URL's extension."""


class Key(Table):
    """What tells copies apart, beside the path. All of it is forwarded too."""

    query: Names = ("*",)
    sort_query: bool = False
    host: bool = True
    """Whether Host is in it, whatever the fields."""
    fields: tuple[Name, ...] = ()
    cookies: Names = ()
    plain_values: dict[Name, tuple[Text, ...]] = Field(default_factory=dict)
    """Values that count as the field's absence."""


class Encoding(Table):
    """What becomes of Accept-Encoding."""

    codings: tuple[Name, ...] = ()
    """It is reduced to those of these that it has. With none listed, it is a field like any other."""
    otherwise: Text = ""
    """What the origin gets if it has none of them."""
    selects: Literal["always", "if-encoded", "by-vary"] = "by-vary"
    """When it tells copies apart: always, if-encoded or by-vary."""
    original: Name | None = None
    """A field in which the origin gets it unreduced."""


class Forward(Table):
    """What the origin receives. Without Host among the fields, it gets its own name."""

    query: Names = ("*",)
    fields: Names = ("*",)
    cookies: Names = ("*",)
    set: dict[Name, ForOrigin] = Field(default_factory=dict)
    set_if_absent: dict[Name, ForOrigin] = Field(default_factory=dict)
    append: dict[Name, ForOrigin] = Field(default_factory=dict)
    separator: Text = ", "
    append_needs_tls: bool = False


class Statuses(Table):
    """Which statuses are stored."""

    default_ttl: StatusList = ("200",)
    """With no stated lifetime, these get lifetime.default."""
    own_ttl: dict[Status, Seconds] = Field(default_factory=dict)
    """And these get their own."""
    with_cache_control: StatusList = ()
    """Stored only if they have a Cache-Control."""
    with_max_age: StatusList = ()
    """Stored only with max-age or s-maxage."""
    with_lifetime: StatusList = ()
    """Stored only with a stated lifetime of any kind."""
    error_ttl: Seconds = 0
    """The least time for which a stored 4xx or 5xx is kept, whatever it says."""


class Lifetime(Table):
    """s-maxage comes before max-age, and that before Expires."""

    default: Seconds = 0
    min: Seconds = 0
    """Above 0 it also beats private, no-store, no-cache and Vary: *."""
    max: Seconds = 2**31
    replaced_by: tuple[Name, ...] = ()
    """The first of these fields that is there replaces Cache-Control and Expires."""
    preceded_by: tuple[Name, ...] = ()
    """A duration in these fields comes before one in Cache-Control."""
    hidden_by: tuple[Name, ...] = ()
    """With one of these fields, Cache-Control is ignored."""
    needs_cache_control: bool = False
    """Store nothing that has no Cache-Control."""
    subtract_age: bool = False
    """Whether the origin's Age uses some of it up."""


class Override(Table):
    """A lifetime in place of the origin's."""

    ttl: Seconds | None = None
    """For every status that is stored without a stated lifetime."""
    by_status: dict[Status, Annotated[int, Field(ge=-1, le=2**31)]] = Field(default_factory=dict)
    """0 validates on every use, and -1 stores nothing."""
    beats: tuple[Literal["private", "no-store", "no-cache", "set-cookie", "authorization"], ...] = ()
    """What then fails to keep a response out. A beaten Set-Cookie is removed."""


class Directives(Table):
    """What Cache-Control does."""

    syntax: Literal["parsed", "searched"] = "parsed"
    """parsed, or searched: a word counts wherever it stands, but only in lower case."""
    private: Literal["refuse", "ignore"] = "refuse"
    no_store: Literal["refuse", "ignore"] = "refuse"
    no_cache: Literal["refuse", "validate", "ignore"] = "validate"
    """refuse, validate or ignore."""
    zero_lifetime: Literal["refuse", "validate"] = "validate"


class Credentials(Table):
    """What keeps one user's response from the next."""

    set_cookie: Literal["refuse", "remove", "replay"] = "refuse"
    """refuse to store the response, remove the cookie and store the rest, or replay it on every hit."""
    set_cookie_needs_forwarding: bool = False
    """Remove every Set-Cookie if no cookies are forwarded."""
    authorization_needs: tuple[Name, ...] = ()
    """The response to a request with Authorization is stored only with one of these directives, if any."""


class Vary(Table):
    """What the response's Vary does."""

    obeyed: Names = ("*",)
    normalized: Names = ()
    """Of those, the fields in which order and spaces do not count."""
    refused: Names = ()
    """A response that varies by one of these is not stored."""
    star: Literal["refuse", "ignore"] = "refuse"
    cut: bool = False
    """The client's Vary keeps only Accept-Encoding, Cookie and forwarded fields."""


class Deliver(Table):
    """What the client receives."""

    status_field: Name | None = None
    status: dict[Event, Text] = Field(default_factory=dict)
    error_status: Text = ""
    """Replaces those for any 4xx or 5xx."""
    remove: Names = ()
    debug_field: Name | None = None
    """A request with this field has nothing removed."""
    add: dict[Name, ForClient] = Field(default_factory=dict)
    age_on: tuple[Event, ...] = ("hit", "updating", "stale")
    fresh_date: bool = False
    """Date is the time of delivery."""
    add_last_modified: bool = False
    """A copy with no validator gets the time of storing."""
    drop_unquoted_etag: bool = False
    retries_field: Name | None = None


class Browser(Table):
    """What browsers are told of a stored response."""

    ttl: Seconds = 0
    """A shorter or missing max-age is raised to this."""


class Stale(Table):
    """When an expired copy is served. stale-while-revalidate is obeyed."""

    if_error: Literal["never", "stated", "always"] = "stated"
    """never, as stated by stale-if-error, or always unless that sets a limit."""
    error_window: Seconds = 2**31
    """For how long, under always."""
    cancelled_by: tuple[Name, ...] = ()
    """Directives that forbid any stale copy."""
    rest: Seconds = 0
    """For how long a failing origin is then left alone."""


class Origin(Table):
    """Fetches that fail. The timeouts hold for the whole edge."""

    attempts: int = Field(1, ge=1, le=10)
    """For a GET or HEAD that gets no answer."""
    retry_once: StatusList = ()
    connect_timeout: Positive | None = None
    read_timeout: Positive | None = None
    connect_timeout_status: Error = 504
    read_timeout_status: Error = 504
    failure_status: Error = 502


class Requests(Table):
    """Conditions, ranges and crowds. The client's Cache-Control is ignored, and a POST purges nothing."""

    collapse: bool = True
    """Requests for one key share a fetch."""
    cookies_go_alone: bool = False
    """If cookies are forwarded, no fetch is shared and no condition answered."""
    hit_for_pass: Seconds = 0
    """For how long nothing is stored under the key of a response that was passed."""
    one_by_one: bool = False
    """Waiters on any other response that cannot be stored take turns."""
    update_on_304: bool = True
    """Whether a 304 updates the stored fields."""
    ranges_need_length: bool = False
    """A range is cut only from a body that came with Content-Length."""


class Limits(Table):
    """Sizes are in bytes."""

    url: Count | None = None
    url_status: Error = 414
    head: Count | None = None
    request_fields: Count | None = None
    response_fields: Count | None = None
    head_status: Error = 431
    cookie: Count | None = None
    """A longer Cookie is not forwarded."""
    body: Count | None = None
    body_status: Error | None = None
    """What a larger body gets in place of being passed on."""


class Tags(Table):
    """By which copies are purged. Those past a limit are lost."""

    field: Name | None = None
    separator: Literal["comma", "space"] = "comma"
    any_case: bool = True
    most: Count = 2**20
    bytes_each: Count = 2**20
    bytes_in_all: Count = 2**20


class Rate(Settings):
    per_second: float = Field(gt=0)
    burst: Count


class Purging(Table):
    """The purge API on the admin port. It is the same for every path."""

    api: Literal["cloudflare", "cloudfront", "fastly"] | None = None
    urls_in_a_call: Count = 2**20
    items_in_a_call: Count = 2**20
    url_rate: Rate | None = None
    other_rate: Rate | None = None
    """Of wildcards, or of the calls that name no URL."""


class Wording(Settings):
    says: Text | None = None
    cure: Text | None = None


class Behaviour(Settings):
    """All that holds for one request."""

    methods: Methods = Methods()
    urls: Urls = Urls()
    key: Key = Key()
    encoding: Encoding = Encoding()
    forward: Forward = Forward()
    statuses: Statuses = Statuses()
    lifetime: Lifetime = Lifetime()
    override: Override = Override()
    directives: Directives = Directives()
    credentials: Credentials = Credentials()
    vary: Vary = Vary()
    deliver: Deliver = Deliver()
    browser: Browser = Browser()
    stale: Stale = Stale()
    origin: Origin = Origin()
    requests: Requests = Requests()
    limits: Limits = Limits()
    tags: Tags = Tags()
    purge: Purging = Purging()
    wording: dict[str, Wording] = Field(default_factory=dict)


class Rule(Behaviour):
    """Changes for some requests. The first rule that matches is the only one that counts."""

    path: Pattern = "*"
    cookie: Annotated[Names, BeforeValidator(lambda given: [given] if isinstance(given, str) else given)] = ()
    like: str | None = None
    eligible: bool | None = None
    ttl: Seconds | None = None

    @model_validator(mode="before")
    @classmethod
    def _has_no_bypass(cls, given: object) -> object:
        if isinstance(given, dict) and "bypass" in given:  # the vendors' word, and near to no key of ours
            raise ValueError("unknown key 'bypass'; write eligible = false")
        return given


class Document(Behaviour):
    format: int
    extends: str | None = None
    vendor: Text = "The CDN"
    date: datetime.date | None = None
    summary: str = ""
    rule: tuple[Rule, ...] = ()
