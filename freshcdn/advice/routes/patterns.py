"""The patterns that a person might write for some URLs. Ids, hashes and slugs become `*`."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

_FEW = 12
"""Up to this many names in one folder are taken as its parts, and more as its items."""
_DEEPEST = 6

_ID = re.compile(r"[\d._-]+(\.\w+)?$|.*\d{3}|.*(?=[a-f]*\d)[\da-f]{6}|.*(\d+[a-z_-]+){2}\d", re.IGNORECASE)
_ENCODED = re.compile(r"%[\da-fA-F]{2}")
_PLAIN_WORD = re.compile(r"[a-z_]*(\.[a-z]+)?", re.IGNORECASE)
_STEM = re.compile(r"[a-z]{2,}[-_.]?(?=\d)", re.IGNORECASE)
_EXTENSION = re.compile(r"\.[a-z][a-z\d]{0,4}$", re.IGNORECASE)


def _can_name(text: str) -> bool:
    """A pattern cannot spell a star, and a backslash in a log is an escape for some other byte."""
    return len(text) <= 100 and text.isprintable() and "*" not in text and "\\" not in text


class Vocabulary:
    """Tells the words of a site's URLs, such as `reviews`, from the names of its single items."""

    def __init__(self, urls: Sequence[str], changes: Sequence[float]) -> None:
        self._children: dict[str, dict[str, float]] = defaultdict(dict)
        """The names in each folder, with the most changes of a URL under each."""
        self._values: dict[str, set[str]] = defaultdict(set)
        paths: dict[str, set[str]] = defaultdict(set)
        uses: Counter[str] = Counter()
        for url, changed in zip(urls, changes, strict=True):
            path, _, query = url.partition("?")
            for folder, name in _steps(path):
                self._children[folder][name] = max(changed, self._children[folder].get(name, 0))
                paths[name].add(path)
                uses[name] += 1
            for parameter in query.split("&")[:_DEEPEST]:
                self._values[f"{path}?{parameter.partition('=')[0]}"].add(parameter)
        self._common = {name for name in uses if len(paths[name]) >= 10 or uses[name] >= 100}
        self._usual_changes = {
            folder: sum(names.values()) / len(names) for folder, names in self._children.items()
        }

    def is_word(self, folder: str, name: str) -> bool:
        is_host = not folder and "." in name
        if not _can_name(name) or (_ID.match(_ENCODED.sub("", name)) and not is_host):
            return False
        return bool(
            name in self._common
            or len(self._children[folder]) <= _FEW
            or (folder.count("/") == 1 and _PLAIN_WORD.fullmatch(name))
            # One live page among many settled ones.
            or self._children[folder][name] >= 10 * max(1, self._usual_changes[folder])
        )

    def sections(self, url: str) -> Iterator[str]:
        """The folders that hold `url`, from the top, and then its path, for as long as they are words."""
        path, mark, _ = url.partition("?")
        for folder, name in _steps(path):
            if not self.is_word(folder, name):
                return
            if folder + name == path:
                yield path + "?*" * len(mark)
            elif folder + name:
                yield f"{folder}{name}/*"

    def patterns(self, url: str) -> Iterator[str]:
        """Each of them matches `url`."""
        path, mark, query = url.partition("?")
        steps = [(folder, name, self.is_word(folder, name)) for folder, name in _steps(path)]
        ends = ("?*" * len(mark), "*")
        extension = _EXTENSION.search(path)
        for depth, (folder, name, is_word) in enumerate(steps):
            head = "*" if folder == "/" else f"{folder}*"
            yield head
            if mark:
                yield f"{head}?*"
            if extension:
                yield from (head + extension[0] + end for end in ends)
            if stem := _STEM.match(name):
                yield f"{folder}{stem[0]}*"
            for below, word, usable in steps[depth + 1 :]:
                if usable and below + word == path:
                    yield from (f"{head}/{word}{end}" for end in ends if word or end != "*")
                elif usable:
                    yield f"{head}/{word}/*"
            if not is_word:
                return
        if "".join(steps[-1][:2]) == path:
            yield from (path + end for end in ends if steps[-1][1] or end != "*")
            yield from self._by_parameter(path, query)

    def _by_parameter(self, path: str, query: str) -> Iterator[str]:
        for place, parameter in enumerate(query.split("&")[:_DEEPEST]):
            name, equals, value = parameter.partition("=")
            if equals and _can_name(parameter) and not _ID.match(name):
                start = f"{path}?*&" if place else f"{path}?"
                yield f"{start}{name}=*"
                if len(self._values[f"{path}?{name}"]) <= _FEW and not _ID.match(value):
                    yield f"{start}{parameter}*"


def _steps(path: str) -> Iterator[tuple[str, str]]:
    """Each name in a path, and the folder that it is in. The first is the host, which may be empty."""
    folder = ""
    for name in path.split("/")[:_DEEPEST]:
        yield folder, name
        folder += f"{name}/"


def preference(pattern: str) -> tuple[int, int, int, str]:
    """Among patterns for the same URLs, the first in this order is the plainest, and safest for new ones."""
    anchor = pattern.partition("*")[0]
    return (
        -anchor.count("/"),
        pattern.count("*") - pattern.endswith("?*") * (anchor[-1:] == "?"),
        len(pattern),
        pattern,
    )


def may_overlap(one: str, other: str) -> bool:
    """False only where no URL can match both, so that their order does not matter."""
    if one.startswith("/") != other.startswith("/"):
        return True
    (short, star, _), (long, *_) = sorted(
        (pattern.partition("*") for pattern in (one, other)), key=lambda parts: (len(parts[0]), not parts[1])
    )
    return bool(star) and long.startswith(short)
