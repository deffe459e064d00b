"""Sorts URLs into families, such as `/p/*/reviews`: pages of one kind, which one source makes and changes.

A list that has a change of one product speaks for all products. It says nothing of their stock levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from freshcdn._policies.interface.model import Bools, Ints

_DEEPEST, _PARAMETERS = 6, 2
_MOST_WORDS, _MOST_SLUGS = 50, 12
"""Up to this many names in a folder, such as `cart` or `gift-cards`, are its parts. More are its items."""
_ID = r"\d|^[a-f]{6,}(\.|$)|[*\\\p{C}]|.{100}"
_NO_ID = r"^v\d+$"
_NAME, _PATTERN = pl.col("name"), pl.col("pattern")


@dataclass(frozen=True, eq=False)
class Families:
    patterns: list[str]
    of_url: Ints
    wider: list[Ints]
    """The family of each URL's path, and those of the path with its first parameters."""

    def sharing(self, marked: Bools) -> Bools:
        """The URLs that have a marked one in their family, or in a wider one."""
        families = np.bincount(self.of_url[marked], minlength=len(self.patterns)) > 0
        return np.any([families[each] for each in self.wider], axis=0)


def families_of(urls: Sequence[str]) -> Families:
    path, query = pl.Series(urls, dtype=pl.String).str.splitn("?", 2).struct.unnest()
    steps, parameters = path.str.splitn("/", _DEEPEST + 1).struct.unnest(), query.str.split("&")
    pattern = pl.repeat("", len(urls), eager=True)
    for depth, name in enumerate(steps):
        if name.null_count() < len(name):
            extension = name.str.extract(r"(\.[A-Za-z][A-Za-z\d]{0,4})$").fill_null("")
            step = _word_or(name, pattern, "*" + extension)
            if not depth:  # a host is no item, whatever it looks like
                step = name.zip_with(
                    name.str.contains(r"^[\w-]+\.[\w.-]+$") & steps[:, 1].is_not_null(), step
                )
            pattern += ("/" * bool(depth) + step).fill_null("")
    levels = [pattern]
    for place in range(_PARAMETERS if query.null_count() < len(query) else 0):
        name, value = parameters.list.get(place, null_on_oob=True).str.splitn("=", 2).struct.unnest()
        star = pl.repeat("*", len(urls), eager=True)
        pattern = pattern + ("?&"[place] + _word_or(name, pattern, star)).fill_null("")
        pattern = pattern + ("=" + _word_or(value, pattern, star)).fill_null("")
        levels.append(pattern)
    patterns = pl.concat(levels).unique(maintain_order=True)
    wider = [level.cast(pl.Enum(patterns)).to_physical().to_numpy().astype(np.int64) for level in levels]
    return Families(patterns.to_list(), wider[-1], wider)


def _word_or(names: pl.Series, folders: pl.Series, items: pl.Series) -> pl.Series:
    """Each name if it is a word of the site, and otherwise what stands for the item. Null stays null."""
    rows = pl.DataFrame({"name": names, "pattern": folders, "item": items})
    is_slug = _NAME.str.contains("[-_%]")
    rows = rows.with_columns(slug=is_slug, id=_NAME.str.contains(_ID) & ~_NAME.str.contains(_NO_ID))
    # Slugs count with and without digits, since a folder of articles has both.
    peers = _NAME.n_unique().over(_PATTERN, "slug", pl.col("id") & ~pl.col("slug"))
    is_item = pl.col("id") | (peers > pl.when("slug").then(_MOST_SLUGS).otherwise(_MOST_WORDS))
    return rows.select(pl.when(is_item & (_NAME != "")).then("item").otherwise(_NAME)).to_series()
