"""A file as numbered lines of text: decompressed, decoded and held within limits, a block at a time."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Generator, Iterable, Iterator
from itertools import chain
from pathlib import Path

import zstandard

from freshcdn._loadgen.traces.encoding import marked_encoding
from freshcdn._policies.interface.errors import InputError

Line = tuple[int, str]

_BLOCK = 2**18
_SAMPLE_LINES = 2000
_SAMPLE_CHARACTERS = 2**22
_ZSTD = re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18")  # a frame, or a skippable one
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"BZh91AY": "compressed with bzip2; use gzip or zstd",
    b"\xfd7zXZ": "compressed with xz; use gzip or zstd",
    b"PAR1\x15": "a Parquet file; export it as CSV",
}


def read_lines(
    path: str, *, encoding: str | None, max_line: int, max_bytes: int, settable: bool = True
) -> Generator[Line, None, None]:
    """Bytes that are not UTF-8 come through as `\\xe9`, so keys stay distinct whatever the code page."""
    line_limit, size_limit = ("trace.max_line", "trace.max_bytes") if settable else ("the limit",) * 2
    count, rest = 0, ""
    try:
        for text in _decoded(_blocks(path, max_bytes, size_limit), encoding, path):
            text = rest + text
            # A block may end inside \r\n, or inside the \r\r\n that Python's csv module leaves on Windows.
            held = min(2, len(text) - len(text.rstrip("\r")))
            *lines, rest = _split(text[: len(text) - held])
            for number, line in enumerate((*lines, rest) if len(text) > max_line else (), count + 1):
                if len(line) > max_line:
                    raise InputError(
                        f"{path}, line {number}: longer than {line_limit} of {max_line:,} characters"
                    )
            yield from enumerate(lines, count + 1)
            count += len(lines)
            rest += "\r" * held
    except (gzip.BadGzipFile, EOFError, zlib.error, zstandard.ZstdError) as error:
        raise InputError(f"{path} is damaged or cut short after line {count}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except UnicodeError as error:
        raise InputError(f"{path}, after line {count}: the text is not in its encoding ({error})") from None
    if rest := rest.rstrip("\r\x1a"):
        yield count + 1, rest


def sampled(lines: Iterator[Line]) -> tuple[list[Line], Iterator[Line]]:
    """The first lines that hold anything, and all of the lines again."""
    head, characters = [], 0
    for line in lines:
        head.append(line)
        characters += len(line[1])
        if len(head) == _SAMPLE_LINES or characters > _SAMPLE_CHARACTERS:
            break
    return [line for line in head if line[1].strip()], chain(head, lines)


def _split(text: str) -> list[str]:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files joined with cat keep their byte-order marks.
    return [line.lstrip("\ufeff") for line in text.split("\n")] if "\ufeff" in text else text.split("\n")


def _decoded(blocks: Iterator[bytes], encoding: str | None, path: str) -> Iterator[str]:
    head = b""
    for block in blocks:
        head += block
        if len(head) >= 512:
            break
    for mark, what in _OTHER_FORMATS.items():
        if head.startswith(mark):
            raise InputError(f"{path} is {what}")
    encoding = marked_encoding(head) or encoding or "utf-8"
    errors = "backslashreplace" if encoding.startswith("utf-8") else "strict"
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    text = decoder.decode(head)
    if "\0" in text[:512]:
        raise InputError(f"{path} is not a text file: it starts with binary data")
    yield text
    yield from map(decoder.decode, blocks)
    yield decoder.decode(b"", final=True)


def _blocks(path: str, max_bytes: int, limit_name: str) -> Iterator[bytes]:
    too_large = InputError(f"{path} holds more than {limit_name} of {max_bytes:,} bytes")
    if "\0" in path:
        raise InputError(f"{path!r} is not a file name")
    with Path(path).open("rb") as file:
        magic = file.peek(4)
        blocks: Iterable[bytes]
        if magic.startswith(b"\x1f\x8b"):
            blocks = _plain_blocks(gzip.GzipFile(fileobj=file))
        elif _ZSTD.match(magic):
            blocks = _zstd_blocks(file)
        elif os.fstat(file.fileno()).st_size > max_bytes:
            raise too_large
        else:
            blocks = _plain_blocks(file)
        total = 0
        for block in blocks:
            total += len(block)
            if total > max_bytes:
                raise too_large
            yield block


def _plain_blocks(file: io.BufferedIOBase) -> Iterator[bytes]:
    while block := file.read(_BLOCK):
        yield block


def _zstd_blocks(file: io.BufferedIOBase) -> Iterator[bytes]:
    # zstandard's stream reader takes a cut-off file for a whole one, so frames are followed here.
    # This interface has no output limit: feeding it 256 bytes at a time keeps a step under 9 MiB.
    decompressor = zstandard.ZstdDecompressor(max_window_size=2**31)
    frame = decompressor.decompressobj()
    while packed := file.read(256):
        while packed:
            if frame.eof:
                frame = decompressor.decompressobj()
            block = frame.decompress(packed)
            yield from (block[start : start + _BLOCK] for start in range(0, len(block), _BLOCK))
            packed = frame.unused_data if frame.eof else b""
    if not frame.eof:
        raise EOFError("the last zstd frame is incomplete")
