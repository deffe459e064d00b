"""The words that formats use for reads and writes."""

import unicodedata

from freshcdn.traces.settings import TraceSettings

READS = frozenset(["read", "r", "get", "gets", "request", "get_lease"])
WRITES = frozenset(
    {"write", "w", "update", "put", "patch", "delete", "del", "set", "add", "replace", "cas"}
    | {"append", "prepend", "incr", "decr", "set_lease"}
)
# A POST is mostly a form or a search, which makes no new version of its URL.
_OTHER_METHODS = frozenset(["head", "post", "options", "connect", "trace", "purge", "propfind"])


def folded(word: str) -> str:
    return unicodedata.normalize("NFKC", word).strip().lower().removesuffix(".")


class Operations:
    """Tells reads from writes."""

    def __init__(self, settings: TraceSettings) -> None:
        self._is_write = dict.fromkeys(READS, False) | dict.fromkeys(WRITES, True)
        self._is_write |= {word.lower(): False for word in settings.reads}
        self._is_write |= {word.lower(): True for word in settings.writes}

    def known(self, word: str) -> bool:
        word = folded(word)
        return word in self._is_write or word in _OTHER_METHODS

    def is_write(self, word: str) -> bool | None:
        """None for a word that is neither."""
        return self._is_write.get(word, self._is_write.get(folded(word)))
