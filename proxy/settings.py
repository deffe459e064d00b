"""Every setting of the edge, with its default and range."""

import re
from ipaddress import ip_network
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from freshcdn._proxy.routes import Rule
from freshcdn.core.settings import Settings

MIB = 2**20
STANDARD = "standard"

Timeout = Annotated[float, Field(gt=0, le=86_400)]
Seconds = Annotated[float, Field(ge=0, le=2**31)]
Bytes = Annotated[int, Field(ge=0, le=2**50)]
_LISTED = BeforeValidator(lambda given: given.replace(",", " ").split() if isinstance(given, str) else given)
Names = Annotated[tuple[Annotated[str, Field(pattern=r"^[!-%'-+\--:<>-~]+$", max_length=200)], ...], _LISTED]
"""A list, or one text with commas. In a name, `*` stands for any characters."""
Networks = Annotated[
    tuple[Annotated[str, AfterValidator(lambda network: str(ip_network(network, strict=False)))], ...],
    _LISTED,
]


class EdgeSettings(Settings):
    """Times are wall seconds. Memory and connection limits hold for each worker."""

    # The URLs may carry a password, and an error must not repeat it.
    model_config = ConfigDict(hide_input_in_errors=True)

    upstream: str
    """The only server that the edge talks to: http(s)://HOST[:PORT]."""
    redis: str | None = Field(None, repr=False)
    """The Redis server: a redis://, rediss:// or unix:// URL. With none, copies are kept in memory alone."""
    prefix: str = Field("freshcdn", min_length=1, max_length=200)
    """Starts every Redis key and channel. A purge reaches every edge with the same prefix."""
    name: str = Field("freshcdn", pattern=r"^[A-Za-z][A-Za-z0-9_.-]*$", max_length=100)
    """Shown in Via and Cache-Status. Edges with the same name and upstream share their copies in Redis."""
    token: str | None = Field(None, pattern=r"^[!-~]+$", repr=False)
    """The bearer token that the admin port requires."""
    upstream_ca: str | None = None
    """A PEM file of certificates to trust for an https upstream, in place of the system's."""
    tls_cert: str | None = Field(None, min_length=1)
    """A PEM file with the edge's certificate and any chain. With it, clients speak HTTPS."""
    tls_key: str | None = Field(None, min_length=1)
    """A PEM file with its private key, unless that is in tls_cert."""
    keep_host: bool = False
    """Send the client's Host to the upstream, and store each host's responses apart."""
    trusted_proxies: Networks = ()
    """Addresses or networks whose forwarding fields, such as X-Forwarded-Host, are passed on."""
    access_log: str | None = Field(None, min_length=1)
    """A file that gets a line of JSON for each request, or - for standard output."""
    reasons: bool = True
    """Say in a field of each response why it was stored or used, or was not."""
    like: str = Field(STANDARD, min_length=1)
    """The profile: a bundled one's name, or a TOML file."""
    purge_delay: float = Field(0, ge=0, le=86_400)
    """How long a purge sent to the admin port waits before it takes effect."""

    rules: tuple[Rule, ...] = ()
    """Lifetimes by route, for responses that state none. The first match wins, and outranks the policy."""
    override: bool = False
    """Let the rules or the policy set every lifetime, not only those that the origin leaves open."""
    stale_while_revalidate: Seconds = 0
    """How long a copy may be served while it is refreshed, past a lifetime that the edge made up."""
    store_set_cookie: bool = False
    """Store a response with Set-Cookie, cookie and all, when the origin states a lifetime for it."""
    harmless_cookies: Names = ()
    """Cookies that never change a page. A request with no others counts as a guest's."""
    ignore_parameters: Names = ()
    """Query parameters that are dropped from the key, and from what is fetched for it."""
    fold_accept_encoding: bool = False
    """Reduce Accept-Encoding to whether it allows br and gzip, so that browsers share their variants."""
    ignore_reloads: bool = False
    """Answer from the store even if the request says no-cache, max-age or min-fresh."""
    heuristic_fraction: float = Field(0.1, ge=0, le=1)
    """With no stated lifetime and no policy, the share of the time since Last-Modified to stay fresh."""
    heuristic_limit: Seconds = 86_400
    """The longest lifetime found that way."""
    stale_if_unreachable: Seconds = 3600
    """How long past its lifetime a copy may stand in for an unreachable upstream, where HTTP permits."""
    learnt_urls: int = Field(100_000, ge=1, le=10**9)
    """The most URLs that the policy remembers."""

    memory_bytes: Bytes = 256 * MIB
    """The most memory for stored responses. A quarter as much again may be on its way in, or to Redis."""
    eviction: str = Field("lru", min_length=1)
    """What leaves memory when it is full: lru, sieve, s3-fifo, lfu, or FILE.py:CLASS."""
    redis_bytes: Bytes = 1024 * MIB
    """The most that this edge keeps in Redis."""
    max_object_bytes: int = Field(8 * MIB, ge=0, le=256 * MIB)
    """A larger body passes through unstored."""
    redis_keep: float = Field(86_400, ge=10, le=2**31)
    """How long the keys in Redis outlive the last edge that used them."""

    max_header_bytes: int = Field(32_768, ge=1024, le=MIB)
    """The largest request line and header fields together. A response's may be eight times that."""
    max_connections: int = Field(10_000, ge=1, le=10**7)
    """The most client connections. Further ones get a 503."""
    upstream_connections: int = Field(1024, ge=1, le=10**6)
    """The most upstream connections. Further requests wait up to connect_timeout for one."""

    idle_timeout: Timeout = 75
    """How long a client connection may sit between requests."""
    header_timeout: Timeout = 10
    """How long a client may take over the head of a request."""
    stall_timeout: Timeout = 30
    """How long a client may go without sending any of its body, or taking any of the response."""
    connect_timeout: Timeout = 5
    """How long connecting to the upstream may take."""
    upstream_timeout: Timeout = 30
    """How long the upstream may stay silent. Keep it above the longest long poll."""
    stream_timeout: Timeout = 3600
    """How long a WebSocket or an event stream may stay silent."""
    upstream_idle_timeout: Timeout = 1.5
    """How long an idle upstream connection is reused. Keep it below the upstream's own limit."""
    coalesce_timeout: Timeout = 35
    """How long a request waits for another's fetch before it makes its own."""
    redis_timeout: Timeout = 1
    """How long Redis may stay silent before the edge goes on without it."""
    shutdown_grace: float = Field(2, ge=0, le=86_400)
    """How long responses under way may take once the edge is told to stop."""

    @model_validator(mode="after")
    def _hosts_are_kept(self) -> Self:
        for rule in () if self.keep_host else self.rules:
            if rule.match[0] not in "/*":
                raise ValueError(f"the rule for {rule.match!r} names a host, so it needs --keep-host")
        return self

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError("--tls-key needs --tls-cert")
        return self

    @field_validator("upstream")
    @classmethod
    def _names_a_server(cls, url: str) -> str:
        if re.fullmatch(r"(?:(?!https?:)[^/]+:\d+|localhost)(?:/.*)?", url):
            url = "http://" + url
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or " " in url:
            raise ValueError("must be a URL such as http://127.0.0.1:8000 or https://example.org")
        if "@" in parts.netloc or parts.path.strip("/") or parts.query or parts.fragment:
            raise ValueError("must name only a server, with no user, path or query")
        return f"{parts.scheme}://{parts.netloc}"

    @field_validator("redis")
    @classmethod
    def _names_a_redis(cls, url: str | None) -> str | None:
        if url is None:
            return None
        try:
            parts = urlsplit(url)
            valid = parts.scheme in ("redis", "rediss", "unix") and parts.port != 0
        except ValueError:  # its message can quote part of a password
            valid = False
        if not valid:
            raise ValueError("must be a URL such as redis://127.0.0.1:6379, with any password %-encoded")
        return url
