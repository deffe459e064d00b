"""A file's bytes as numbered lines of UTF-8, a block of whole lines at a time."""

import codecs
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise

import numpy as np
import polars as pl

from freshcdn.core.errors import InputError
from freshcdn.traces.remarks import NotALog
from freshcdn.traces.text.containers import Budget, Content, contents
from freshcdn.traces.text.encoding import marked_encoding

Line = tuple[int, str]

_BLOCK = 2**24
_MOST_LINES = 2**18
_SAMPLE_LINES = 2000


@dataclass(frozen=True)
class Block:
    first: int
    """The number of its first line."""
    count: int
    data: bytes
    """Each line follows a line feed. So the data never starts like a file that Polars would decompress."""

    def frame(self) -> pl.DataFrame:
        """The columns `line` and `text`."""
        text = pl.read_lines(self.data).to_series()[1:]
        return pl.DataFrame(
            {"line": self.numbers(), "text": text.extend_constant("", self.count - len(text))}
        )

    def numbers(self) -> pl.Series:
        return pl.int_range(self.first, self.first + self.count, eager=True)

    def lines(self, most: int = -1) -> Iterator[Line]:
        parts = self.data.split(b"\n", most + (most > 0))[1:]
        return enumerate(map(bytes.decode, parts[:most] if most > 0 else parts), self.first)

    def head(self) -> "Block":
        lines = [line for _, line in self.lines(_SAMPLE_LINES)]
        return Block(self.first, len(lines), "\n".join(["", *lines]).encode())

    @classmethod
    def of(cls, first: int, text: pl.Series) -> "Block":
        return cls(first, len(text), b"\n" + text.str.join("\n").cast(pl.Binary).item())


def text_blocks(
    content: Content,
    encoding: str | None,
    max_line: int,
    limit_name: str = "trace.max_line",
    rearrange: Callable[[Iterator[bytes]], Iterator[bytes]] = iter,
) -> Iterator[Block]:
    """Bytes that are not UTF-8 come through as `\\xe9`, so keys stay distinct whatever the code page."""
    first = 1

    def too_long(data: bytes, start: int, stop: int) -> InputError | None:
        if len(data[start:stop].decode(errors="ignore").rstrip("\r")) <= max_line:
            return None
        number = first + data.count(b"\n", 0, start) - 1
        return InputError(
            f"{content.name}, line {number}: longer than {limit_name} of {max_line:,} characters"
        )

    try:
        for data in _whole_lines(rearrange(_as_utf8(content, encoding)), 4 * max_line + 4):
            start = 1
            while len(data) - start > max_line:
                stop = data.rfind(b"\n", start, start + max_line + 1)
                if stop < 0:
                    stop = data.find(b"\n", start) % (len(data) + 1)
                    if refusal := too_long(data, start, stop):
                        raise refusal
                start = stop + 1
            for block in _cut(data, first):
                yield block
                first += block.count
    except UnicodeError as error:
        raise InputError(
            f"{content.name}, after line {first - 1}: the text is not in its encoding ({error})"
        ) from None


def read_lines(path: str, *, max_line: int, max_bytes: int) -> Generator[Line, None, None]:
    """The lines of one small file, whose limits are no settings."""
    for content in contents(path, Budget(max_bytes, "the limit")):
        for block in text_blocks(content, None, max_line, "the limit"):
            yield from block.lines()


def sampled(lines: Iterator[Line]) -> tuple[list[Line], Iterator[Line]]:
    """The first lines that hold anything, and all of the lines again."""
    head = list(islice(lines, _SAMPLE_LINES))
    return [line for line in head if line[1].strip()], chain(head, lines)


def sample_of(block: Block) -> list[Line]:
    return sampled(block.lines(_SAMPLE_LINES))[0]


def _cut(data: bytes, first: int) -> Iterator[Block]:
    """Very short lines would make a block's columns many times larger than its bytes."""
    feeds = np.frombuffer(data, np.uint8) == ord("\n")
    count = int(np.count_nonzero(feeds))
    starts = np.flatnonzero(feeds)[::_MOST_LINES].tolist() if count > _MOST_LINES else [0]
    for index, (start, stop) in enumerate(pairwise([*starts, len(data)])):
        done = index * _MOST_LINES
        yield Block(first + done, min(_MOST_LINES, count - done), data[start:stop])


def _whole_lines(blocks: Iterable[bytes], longest: int) -> Iterator[bytes]:
    """Runs of lines, each after a line feed. A line that passes `longest` is given up unfinished."""
    parts: list[bytes | memoryview] = [b"\n"]
    size = 0
    for block in _with_line_feeds(blocks):
        size += len(block)
        end = block.rfind(b"\n") if size >= _BLOCK else -1
        if end >= 0:
            yield b"".join([*parts, memoryview(block)[:end]])
            parts, size = [block[end:]], len(block) - end
        else:
            parts.append(block)
            if size > _BLOCK + longest:
                break
    if data := b"".join(parts).rstrip(b"\x1a").removesuffix(b"\n"):
        yield data


def _with_line_feeds(blocks: Iterable[bytes]) -> Iterator[bytes]:
    held = b""
    for block in blocks:
        if held or b"\r" in block:
            # A block may end inside \r\n, or inside the \r\r\n that Python's csv module leaves on Windows.
            block = held + block
            keep = len(block) - min(2, len(block) - len(block.rstrip(b"\r")))
            block, held = block[:keep], block[keep:]
            block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield block


def _as_utf8(content: Content, encoding: str | None) -> Iterator[bytes]:
    encoding = marked_encoding(content.head) or encoding or "utf-8"
    is_utf8 = encoding.startswith("utf-8")
    new_decoder = codecs.getincrementaldecoder(encoding)
    if "\0" in new_decoder("backslashreplace" if is_utf8 else "strict").decode(content.head[:512]):
        raise NotALog(f"{content.name} is not a text file: it starts with binary data")
    decoder = new_decoder("backslashreplace" if is_utf8 else "strict")
    for block in content.blocks:
        if is_utf8 and block.isascii() and decoder.getstate() == (b"", 0):
            yield block
        else:
            # Files joined with cat keep their byte-order marks.
            yield decoder.decode(block).replace("\ufeff", "").encode(errors="backslashreplace")
    yield decoder.decode(b"", final=True).encode(errors="backslashreplace")
