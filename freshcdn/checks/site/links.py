"""The URLs that a response points to, and which of them a crawler had better leave alone.

Tags are found by pattern, since a parser takes longer over a page than most sites do. A reference that is
misread costs one 404.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from html import unescape
from urllib.parse import quote, unquote, urljoin, urlsplit

from freshcdn.checks.site.origin import Response, is_local

Link = tuple[str, bool]
"""A reference as written, and whether the page says that following it does something."""

_LONGEST_TARGET = 2000
_TAG = re.compile(
    rb"<(?=[abeilmostv])((?:link|script|img|source|iframe|video|audio|track|embed|object|area|meta|base)\s[^<>]*+"
    rb"|a\s[^<>]*+(?=>((?:[^<]{0,80}+<(?!/a>|a\s)[^<>]*+>){0,6}+[^<]{0,80}+)))",
    re.IGNORECASE,
)
"""A tag, and the start of its content if it is a link."""
_IN_HTMX = re.compile(rb"""hx-get=["']([^"'<>]++)""")
_ATTRIBUTE = re.compile(r"""(?<![\w:-])([\w:-]++)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"'>]+))""")
_MARKUP = re.compile(r"<[^<>]*>")
_IN_STYLE = re.compile(rb"""url\(\s*["']?([^"'()\s]++)|@import\s*["']([^"']++)""")
_IN_SCRIPT = re.compile(rb"""fetch\(\s*["'`](/[^"'`\s${}]*+)["'`]\s*\)""")
_IN_JSON = re.compile(rb'"((?:https?:)?\\?/[^"\s{}<>]*+)"')
_IN_SITEMAP = re.compile(rb"<loc>\s*(?:<!\[CDATA\[)?([^<\s\]]+)|^sitemap:\s*(\S+)", re.I | re.M)
_REFRESH = re.compile(r"""\d[\d.\s]*[;,]\s*url\s*=\s*['"]?([^'"]+)""", re.IGNORECASE)
_DEEDS = (
    r"(log|sign)[\s_+-]?(me[\s_-]?)?(out|off)|(end|close|kill|terminate)[\s_-]?session"
    r"|sessions?[/_-](end|close|kill|terminate)|delete|remove|destroy|erase|purge|trash|revoke"
    r"|unsubscribe|deactivate|disconnect|cancel|abmelden|ausloggen|löschen|(se[\s_-])?d[eé]connect\w*"
    r"|d[eé]connexion|supprimer|cerrar[\s_-]sesi[oó]n|salir|eliminar|sair|uitloggen"
)
_LAST_WORDS = r"[/=](del|rm)(?![a-z])|[/=](clear|empty|wipe|exit|quit|leave|(good)?bye)/?($|[?&])"
_DEED_IN_URL = re.compile(rf"(?<![a-z])({_DEEDS})(?![a-z])|logout|signout|{_LAST_WORDS}")
_DEED_IN_WORDS = re.compile(rf"\W*+(?!cancel\W*$)({_DEEDS})\b")
"""A link that says no more than Cancel leads back from a form."""
_TRACKING = re.compile(r"(utm_\w+|fbclid|gclid|msclkid|mc_[ce]id)=")
"""Parameters for analytics. A page may repeat them, but nobody minds getting another's."""
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_ID = re.compile(r"(?:(?<=[/=])|^)[^/=&?.]*\d[^/=&?.]*")


def links_in(response: Response) -> list[Link]:
    fields, body = response.fields, response.body
    references = [fields[b"location"]] if b"location" in fields else []
    references += re.findall(rb"<([^<>]*)>", fields.get(b"link", b""))
    links: list[Link] = [(url, False) for url in _REFRESH.findall(_text(fields.get(b"refresh", b"")))]
    media = fields.get(b"content-type", b"text/html").lower()
    if b"html" in media:
        tags = dict.fromkeys(_TAG.findall(body))
        links += [link for tag in tags for link in _links_in_tag(*tag)]
        links += [(unescape(_text(url)), False) for url in _IN_HTMX.findall(body)]
        if base := next((_links_in_tag(*tag) for tag in tags if tag[0][:4].lower() == b"base"), None):
            links = [(_joined(base[0][0], reference), acts) for reference, acts in links]
    if b"html" in media or b"css" in media:
        references += map(b"".join, _IN_STYLE.findall(body)) if b"url(" in body or b"@import" in body else ()
    if b"html" in media or b"javascript" in media:
        references += _IN_SCRIPT.findall(body)
    if b"json" in media:
        references += (url.replace(b"\\/", b"/").replace(b"\\u0026", b"&") for url in _IN_JSON.findall(body))
    return links + [(_text(reference), False) for reference in references]


def listed_in(sitemap: bytes) -> Iterator[str]:
    """The URLs of a sitemap, or the sitemaps of a robots.txt. They name the public host, which is dropped."""
    for found in _IN_SITEMAP.finditer(sitemap):
        yield re.sub(r"(?i)^https?://[^/?]*/*", "/", unescape(_text(found[1] or found[2])))


@lru_cache(maxsize=4096)
def _links_in_tag(tag: bytes, content: bytes) -> list[Link]:
    said = {name.lower(): unescape("".join(value)) for name, *value in _ATTRIBUTE.findall(_text(tag))}
    references = [said[name] for name in ("href", "src", "poster", "data") if name in said]
    references += [choice.split()[0] for choice in said.get("srcset", "").split(", ") if choice.strip()]
    references += _REFRESH.findall(said.get("content", ""))
    words = unescape(_MARKUP.sub(" ", _text(content))), said.get("title", ""), said.get("aria-label", "")
    if any(name.endswith("-method") and value.lower() != "get" for name, value in said.items()):
        return []  # a script sends something else than GET, often to a URL that is also a page
    acts = any(_DEED_IN_WORDS.match(each.lower()) for each in words)
    acts = acts or any(name.endswith("-confirm") for name in said)
    return [(reference, acts) for reference in references]


def _text(raw: bytes) -> str:
    return raw.decode(errors="surrogateescape")


def _joined(base: str, reference: str) -> str:
    try:
        return urljoin(base, reference)
    except ValueError:
        return "about:invalid"


def resolve(site: str, page: str, reference: str) -> str | None:
    """The target that a reference on a page stands for, unless it leads off the site."""
    # Most links start at the root and are on every page, so they are worked out once.
    return _resolve(site, "/" if reference.startswith(("/", "http:", "https:")) else page, reference)


@lru_cache(maxsize=4096)
def _resolve(site: str, page: str, reference: str) -> str | None:
    try:
        url, own = urlsplit(urljoin(site + page, reference.strip())), urlsplit(site)
        usual = 443 if own.scheme == "https" else 80
        if (url.scheme, url.hostname, url.port or usual) != (own.scheme, own.hostname, own.port or usual):
            return None
    except ValueError:
        return None
    query = "&".join(each for each in url.query.split("&") if not _TRACKING.match(each))
    target = (url.path or "/") + f"?{query}" * bool(query)
    target = quote(target, safe="/?%:@!$&'()*+,;=[]|", errors="surrogateescape")
    return target if len(target) <= _LONGEST_TARGET else None


def under_another_name(site: str, reference: str) -> bool:
    """Whether it leads to the site's port on this machine, as by `localhost` for `127.0.0.1`."""
    with suppress(ValueError):
        url, own = urlsplit(reference), urlsplit(site)
        return url.port == own.port and url.hostname != own.hostname and is_local(reference)
    return False


def does_something(target: str) -> bool:
    """Whether its name says that it logs out or deletes."""
    return bool(_DEED_IN_URL.search(_HUMP.sub(" ", unquote(target)).lower()))


def shape(target: str) -> str:
    """With `*` for each name or value that has a digit, so that the pages of one template look alike."""
    return _ID.sub("*", target)
