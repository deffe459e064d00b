"""Keys: how a URL is spelt as one, and the number that each gets."""

import re

import numpy as np
import polars as pl

from freshcdn._policies.interface.model import Ints
from freshcdn.traces.fields.sample import BLANK, Spelling

SITE_AND_TARGET = r"^(?:[A-Za-z][A-Za-z0-9+.-]*://)?(?P<host>[^/?#\s]*)(?P<target>[/?].*)?$"
_WHOLE_URL = r"^[A-Za-z][A-Za-z0-9+.-]*://(?:[^/?#@]*@)?(?P<host>[^/?#]*)/?(?P<key>.*)"
_KEY = pl.col("key")
_AFTER_HOST = "\0"
_CLOUDFRONT = {f"%{ord(letter):02X}": letter for letter in "%~[]{}|^'"}
"""What clients send as it is, and CloudFront escapes. So the `%C3` of a request is logged as `%25C3`."""


def respelt(rows: pl.DataFrame, spelling: Spelling) -> pl.DataFrame:
    """The URLs as the clients sent them."""
    if spelling == "rootless":
        return rows.with_columns(key="/" + _KEY.fill_null("").replace("-", "").str.strip_prefix("/"))
    if spelling == "schemeless":
        return rows.with_columns(_KEY.str.replace(r"^\s*(\w[\w.-]*(:\d+)?(/|$))", "https://${1}"))
    return rows.with_columns(
        pl.col({"key", "query"}.intersection(rows.columns)).str.replace_many(_CLOUDFRONT)
    )


def split_key(key: str) -> tuple[str, str]:
    """The host, which is empty if the key names none, and the request target. For keys that are URLs."""
    found = re.match(SITE_AND_TARGET, key)
    if not found or not (found["target"] or "://" in key):
        return "", key
    return re.sub(r":(80|443)$", "", found["host"].lower()), "/" + (found["target"] or "").removeprefix("/")


def site(host: pl.Expr) -> pl.Expr:
    """One spelling of a host: in lower case, without the usual ports or a last dot."""
    return host.str.to_lowercase().str.strip_suffix(":443").str.strip_suffix(":80").str.strip_suffix(".")


def as_urls(rows: pl.DataFrame, as_written: bool) -> pl.DataFrame:
    """The key becomes the path and query, with the host beside it."""
    for value in {"host", "query", "etag", "modified"}.intersection(rows.columns):
        text = pl.col(value).str.strip_chars()
        rows = rows.with_columns(pl.when(~text.is_in(BLANK)).then(text))
    if "query" in rows.columns:
        query = pl.col("query").str.strip_prefix("?")
        joined = pl.when((query != "") & ~_KEY.str.contains("?", literal=True)).then(_KEY + "?" + query)
        rows = rows.with_columns(key=joined.otherwise(_KEY))
    if rows["key"].str.starts_with("/").all():
        return rows
    host = pl.col("host") if "host" in rows.columns else pl.lit(None, pl.String)
    if as_written:
        return rows.with_columns(host=pl.when(~_KEY.str.contains("^[a-z]+://")).then(host))
    url = pl.col("url").struct
    return rows.with_columns(url=_KEY.str.extract_groups(_WHOLE_URL)).with_columns(
        host=pl.coalesce(url["host"], host), key=pl.coalesce("/" + url["key"], _KEY)
    )


def distinct_values(column: pl.Series) -> pl.Series:
    """In order and without nulls, for a column that mostly repeats itself."""
    return column.filter(column.ne_missing(column.shift())).drop_nulls().unique(maintain_order=True)


class Keys:
    """Numbers keys in the order of their first appearance.

    Whether the host is part of the key is known only at the end of the log, so until then it always is.
    """

    def __init__(self) -> None:
        self._keys = pl.Series("key", [], pl.Categorical(pl.Categories.random()))
        self._number_of_code = np.zeros(0, np.int64)
        self.hosts: set[str] = set()

    def __len__(self) -> int:
        return len(self._keys)

    def numbers(self, keys: pl.Series, hosts: pl.Series | None) -> Ints:
        if hosts is not None and hosts.null_count() < len(hosts):
            distinct = distinct_values(hosts)
            sites = distinct.to_frame("host").select(site(pl.col("host"))).to_series()
            self.hosts.update(sites)
            if len(distinct) == 1 and not hosts.null_count():
                keys = sites + _AFTER_HOST + keys
            else:
                keys = hosts.replace_strict(distinct, sites + _AFTER_HOST, default="") + keys
        column = keys.cast(self._keys.dtype)
        # Polars gives out its codes from several threads, so in no fixed order.
        codes, known = column.to_physical(), len(self)
        new = column.filter(codes >= known).unique(maintain_order=True)
        self._keys.append(new)
        self._number_of_code = np.pad(self._number_of_code, (0, len(new)))
        self._number_of_code[new.to_physical().to_numpy()] = np.arange(known, known + len(new))
        return self._number_of_code[codes.to_numpy()]

    def spelt(self) -> tuple[pl.Series, Ints | None]:
        """The keys by number, and new numbers if some turn out to be one: with the only host and without."""
        keys = self._keys.rechunk().cast(pl.String)
        if len(self.hosts) == 1:
            keys = keys.str.strip_prefix(min(self.hosts) + _AFTER_HOST)
        elif self.hosts:
            keys = keys.str.replace(_AFTER_HOST, "", literal=True)
        if not self.hosts or keys.n_unique() == len(keys):
            return keys, None
        distinct = keys.unique(maintain_order=True)
        return distinct, keys.replace_strict(distinct, pl.Series(np.arange(len(distinct)))).to_numpy()
