"""Logs of fixed lines. A format is a pattern whose groups are named for the values."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import polars as pl

from freshcdn.traces.ahead import map_ahead
from freshcdn.traces.fields.sample import HOST
from freshcdn.traces.formats import s3
from freshcdn.traces.formats.added_fields import added_fields
from freshcdn.traces.formats.layout import Layout, Text, in_order
from freshcdn.traces.text.lines import Block


@dataclass(frozen=True)
class LogFormat:
    example: str
    pattern: str
    quick: str | None = None
    """A stricter pattern to try first. With no choice to go back on, it is four times as fast."""
    shared: bool = False
    """Whether the program writes its other messages to the same place."""
    refined: Callable[[pl.DataFrame], pl.DataFrame] = lambda rows: rows


_STAMP = r"\[(?P<time>\d[^\[\]]{8,40})\]"
_ISO = r"(?P<time>\d{4}-\d\d-\d\dT[^ \]]+)"
_REQUEST = r'"(?P<request>.*?)"'
_QUOTED = r'"[^"]*"'

# A line that fits two formats is taken for the first.
FORMATS = {
    "alb": LogFormat(
        'https 2026-03-14T23:59:50.0Z app/web/1 client:port target:port 0 0 0 200 200 120 512 "GET …"',
        rf"^(?:\w+ )?{_ISO} \S+ \S+:\d+ \S+ (?:-?[\d.]+ ){{3}}(?P<status>\d+|-) \S+ \d+ (?P<size>\d+) "
        rf'{_REQUEST}(?: "|\s*$)',
    ),
    "s3": LogFormat(
        'owner bucket [14/Mar/2026:23:59:50 +0000] client - ID REST.GET.OBJECT a "GET /a" 200 - 512 …',
        rf"^\S+ (?P<host>\S+) {_STAMP} \S+ \S+ \S+ (?P<operation>[A-Z][A-Z0-9]*\.\S+) (?P<object>\S+) "
        rf"(?:{_REQUEST}|-) (?P<status>\d+|-) \S+ (?P<size>\d+|-) ",
        refined=s3.with_writes,
    ),
    # The host is there if the Host header is captured.
    "haproxy": LogFormat(
        'client:port [14/Mar/2026:23:59:50.000] web app/a 0/0/1/9/10 200 512 - - ---- 1/1/0/0/0 0/0 "GET /"',
        rf"{_STAMP} \S+ \S+ (?:[-+]?\d+/){{4}}[-+]?\d+ (?P<status>-?\d+) \+?(?P<size>\d+) \S+ \S+ \S{{4}} "
        rf'\S+ \S+ (?:\{{(?:(?:[^|}}]*\|)*?(?P<host>{HOST})[|}}])?[^"]*)?"(?P<request>[^"]*)',
        shared=True,
    ),
    "squid": LogFormat(
        "1773532790.000 12 client TCP_MISS/200 512 GET http://shop.example/ …",
        r"(?:^|\s)(?P<time>\d{9,10}(?:\.\d+)?)\s+-?\d+ \S+ [A-Z_]+/(?P<status>\d+) (?P<size>\d+) "
        r"(?P<request>\S+ \S+)",
    ),
    # Istio adds three fields after the flags.
    "envoy": LogFormat(
        '[2026-03-14T23:59:50.000Z] "GET / HTTP/1.1" 200 - 0 512 5 4 "-" "curl" "id" "shop.example" …',
        rf'\[{_ISO}\] {_REQUEST} (?P<status>\d+) (?:-|[A-Z][A-Za-z,]*) (?:[^"]*(?:{_QUOTED} )+)??\d+ '
        rf'(?P<size>\d+) (?:\d+|-) (?:(?:\d+|-) )?(?:{_QUOTED} ".*?" {_QUOTED} "(?P<host>[^"]*)" ")?',
        shared=True,
    ),
    "heroku": LogFormat(
        '2026-03-14T23:59:50+00:00 heroku[router]: at=info method=GET path="/" host=shop.example …',
        rf'{_ISO} .*?heroku[\[ /]router\b.*? method=(?P<op>\S+) path="?(?P<key>.*?)"? host=(?P<host>\S*)'
        r".* status=(?P<status>\d*)(?: bytes=(?P<size>\d*))?",
        shared=True,
    ),
    "clf": LogFormat(
        'host - - [01/Aug/1995:00:00:01 -0400] "GET /path HTTP/1.0" 200 1839',
        rf"{_STAMP}\s+{_REQUEST}\s+(?P<status>\d{{3}}|-)\s+(?P<size>\d+|-)(?:\s|$)",
        quick=r'^[^\[]*\[(?P<time>[0-9][^\[\]]+)\] "(?P<op>GET|HEAD|POST) (?P<key>/[^ "]*) HTTP/[0-9.]+" '
        r"(?P<status>[0-9]{3}) (?P<size>[0-9]+|-)(?: |$)",
    ),
}
_A_REQUEST = r'"[A-Z]+ \S+ HTTP/[\d.]+" '
# What nginx, Apache and their images print on starting, and their error logs.
_CHATTER = (
    r"^(/docker-entry|\S+\.(env)?sh: |AH\d+: |nginx: )"
    r"|\[(\w+:)?(debug|info|notice|warn|error|crit|alert|emerg)\]"
)
# A controller that runs the server, such as ingress-nginx, prints whatever it likes among the requests. Its
# own lines are klog's, logfmt or JSON.
_CONTROLLER = r'^[IWEF]\d{4} [\d:]{8}\.\d+ |^NGINX Ingress|^(\S+ )?level=\w+ |^\{.*"(level|msg)":'


def layout(text: Text) -> Layout | None:
    lines = pl.Series([line for _, line in text.sample])
    names = [name for name in FORMATS if text.settings.format in ("auto", name)]
    fitting = {name: lines.filter(lines.str.contains(FORMATS[name].pattern)) for name in names}
    # An application's own lines may outnumber its router's, which have every request.
    name = max(names, key=lambda name: (name == "heroku" and len(fitting[name]) > 0, len(fitting[name])))
    if not len(fitting[name]):
        return None
    extras, sources = added_fields(fitting[name].to_list(), text, guess=name == "clf")
    frames = _frames(text, FORMATS[name], extras)
    return Layout(name, frames, sources, as_written=name == "clf")


def _frames(text: Text, log: LogFormat, extras: dict[str, pl.Expr]) -> Iterator[pl.DataFrame]:
    def parse(block: Block) -> tuple[pl.DataFrame, pl.DataFrame]:
        found, rest = [], block.frame()
        for pattern in filter(None, (log.quick, log.pattern)):
            if len(rest):
                groups = pl.col("text").str.extract_groups(pattern).alias("groups")
                rows = (
                    rest.lazy()
                    .with_columns(groups)
                    .unnest("groups")
                    .with_columns(**extras)
                    .collect(engine="streaming")
                )
                fits = rows["time"].is_not_null()
                found.append(rows.filter(fits))
                rest = rest.filter(~fits)
        return log.refined(in_order(*found)).rechunk(), rest

    first_request, shared = math.inf, log.shared
    for rows, rest in map_ahead(parse, text.blocks):
        first_request = min([first_request, *rows["line"][:1]])
        shared = shared or rest["text"].str.contains(_CONTROLLER).any()
        _remark_on_others(rest, math.inf if shared else first_request, text, log)
        yield rows


def _remark_on_others(rest: pl.DataFrame, messages_until: float, text: Text, log: LogFormat) -> None:
    line, is_request = pl.col("text").str.strip_chars(), pl.col("text").str.contains(_A_REQUEST)
    expected = pl.col("line") < messages_until
    mixed = text.wrapped or log is FORMATS["heroku"]
    for reason, applies in (
        ("empty", line == ""),
        ("a comment", line.str.starts_with("#")),
        ("a message, and no request", ~is_request & (expected | mixed | line.str.contains(_CHATTER))),
        ("a request in another format", pl.lit(mixed)),
    ):
        if len(rest):
            text.remarks.skip(rest.filter(applies)["line"].to_numpy(), reason)
            rest = rest.filter(~applies)
    if len(rest):
        text.remarks.reject(rest["line"].to_numpy(), "not in the log format", rest["text"][0])
