"""The bytes inside a file: decompressed, taken out of archives, and held within a limit."""

import bz2
import copy
import gzip
import io
import lzma
import re
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import IO, Any

import zstandard

from freshcdn.core.errors import InputError
from freshcdn.traces.settings import STANDARD_INPUT
from freshcdn.traces.text.files import oldest_first

_BLOCK = 2**20
_HEAD = 4096
_DEPTH = 4
_EXCEL = "an Excel workbook; save the sheet as CSV"
_DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zstandard.ZstdError,
    zipfile.BadZipFile,
    tarfile.TarError,
)


class Budget:
    """The bytes that all the files of a trace may hold together, after decompression."""

    def __init__(self, limit: int, name: str = "trace.max_bytes") -> None:
        self._limit, self._name, self._left = limit, name, limit

    def check(self, size: int, path: str) -> None:
        if size > self._left:
            raise InputError(f"{path} takes what is read past {self._name} of {self._limit:,} bytes")

    def spend(self, size: int, path: str) -> None:
        self.check(size, path)
        self._left -= size


@dataclass(frozen=True)
class Content:
    """A plain file's bytes, to be read once."""

    name: str
    head: bytes
    blocks: Iterator[bytes]
    in_archive: bool = False

    @contextmanager
    def on_disk(self) -> Iterator[IO[bytes]]:
        """For zip and Parquet, whose index is at the end."""
        try:
            with tempfile.TemporaryFile(prefix="freshcdn-trace-") as file:
                file.writelines(self.blocks)
                file.seek(0)
                yield file
        except OSError as error:
            raise InputError(f"cannot unpack {self.name} in {tempfile.gettempdir()}: {error}") from None


def contents(path: str, budget: Budget) -> Generator[Content, None, None]:
    """The file itself, or each file in an archive. What it is packed with is told from its first bytes."""
    if "\0" in path:
        raise InputError(f"{path!r} is not a file name")
    if path == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("- stands for standard input, but nothing is piped into it")
        yield from _unpacked("standard input", _blocks(sys.stdin.buffer), budget)
        return
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    with file:
        yield from _unpacked(path, _blocks(file), budget)


def _unpacked(
    name: str, blocks: Iterator[bytes], budget: Budget, depth: int = 0, in_archive: bool = False
) -> Iterator[Content]:
    if depth > _DEPTH:
        raise InputError(f"{name} is packed more than {_DEPTH} times over; unpack it")
    blocks, head = _undamaged(blocks, name), b""
    while len(head) < _HEAD and (block := next(blocks, None)) is not None:
        head += block
    blocks = chain([head], blocks)
    # A wrapper is held to the limit too, since one that unpacks to nothing could go on for ever.
    wrapped = _counted(blocks, name, budget.check, total=True) if depth else blocks
    for magic, decompress in _COMPRESSIONS.items():
        if re.match(magic, head):
            yield from _unpacked(name, decompress(_Reader(wrapped)), budget, depth + 1, in_archive)
            return
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        members = _in_zip(Content(name, head, _counted(blocks, name, budget.check, total=True)))
    elif head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in head[:257]:
        members = _in_tar(_Reader(wrapped), name)
    elif head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is {_EXCEL}")
    else:
        yield Content(name, head[:_HEAD], _counted(blocks, name, budget.spend), in_archive)
        return
    for member, packed in members:
        # The name comes from the archive, and must not steer the terminal.
        yield from _unpacked(f"{name}/{repr(member)[1:-1]}", packed, budget, depth + 1, in_archive=True)


def _counted(
    blocks: Iterator[bytes], name: str, count: Callable[[int, str], None], *, total: bool = False
) -> Iterator[bytes]:
    size = 0
    for block in blocks:
        size = size * total + len(block)
        count(size, name)
        yield block


def _undamaged(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    try:
        yield from blocks
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {name}: {error.strerror}") from None
        raise InputError(f"{name} is damaged or cut short: {error}") from None


class _Reader(io.BufferedReader):
    """Blocks as a file."""

    class _Raw(io.RawIOBase):
        def __init__(self, blocks: Iterator[bytes]) -> None:
            self._blocks, self._rest = filter(None, blocks), memoryview(b"")

        def readable(self) -> bool:
            return True

        def readinto(self, buffer: Any) -> int:
            self._rest = self._rest or memoryview(next(self._blocks, b""))
            size = min(len(buffer), len(self._rest))
            buffer[:size], self._rest = self._rest[:size], self._rest[size:]
            return size

    def __init__(self, blocks: Iterator[bytes]) -> None:
        super().__init__(self._Raw(blocks))


def _blocks(file: IO[bytes] | io.BufferedIOBase, size: int | None = None) -> Iterator[bytes]:
    while block := file.read(size or _BLOCK):
        yield block


def _zstd_blocks(file: IO[bytes]) -> Iterator[bytes]:
    # zstandard's stream reader takes a cut-off file for a whole one, so frames are followed here.
    # This interface has no output limit: feeding it 256 bytes at a time keeps a step under 9 MiB.
    decompressor = zstandard.ZstdDecompressor(max_window_size=2**31)
    frame = decompressor.decompressobj()
    while packed := file.read(256):
        while packed:
            if frame.eof:
                frame = decompressor.decompressobj()
            yield frame.decompress(packed)
            packed = frame.unused_data if frame.eof else b""
    if not frame.eof:
        raise EOFError("the last zstd frame is incomplete")


_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Iterator[bytes]]] = {
    rb"\x1f\x8b\x08": lambda file: _blocks(gzip.GzipFile(fileobj=file)),
    rb"BZh[1-9](1AY|\x17rE)": lambda file: _blocks(bz2.BZ2File(file)),
    rb"\xfd7zXZ": lambda file: _blocks(lzma.LZMAFile(file)),  # noqa: SIM115
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": _zstd_blocks,  # a frame, or a skippable one
}


def _is_hidden(member: str) -> bool:
    return any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(member).parts)


def _in_zip(content: Content) -> Iterator[tuple[str, Iterator[bytes]]]:
    with content.on_disk() as file:
        try:
            archive = zipfile.ZipFile(file)
            if "[Content_Types].xml" in archive.namelist():
                raise InputError(f"{content.name} is {_EXCEL}")
            for name in oldest_first(set(archive.namelist())):
                info = copy.copy(archive.getinfo(name))
                if info.is_dir() or _is_hidden(name):
                    continue
                if info.flag_bits & 1:
                    raise InputError(f"{content.name} is encrypted; unpack it")
                # zipfile sets no limit on a step of bzip2 or LZMA: we unpack one, and feed the other slowly.
                if info.compress_type == zipfile.ZIP_BZIP2:
                    info.compress_type, info.file_size = zipfile.ZIP_STORED, info.compress_size
                    del info.CRC
                yield (
                    name,
                    _blocks(archive.open(info), _HEAD if info.compress_type == zipfile.ZIP_LZMA else None),
                )
        except (*_DAMAGE, NotImplementedError, UnicodeError) as error:
            raise InputError(
                f"{content.name} is a zip archive or an Excel workbook that cannot be read: {error}"
            ) from None


def _in_tar(file: IO[bytes], name: str) -> Iterator[tuple[str, Iterator[bytes]]]:
    try:
        with tarfile.open(fileobj=file, mode="r|") as archive:
            for info in archive:
                if info.isfile() and not _is_hidden(info.name) and (member := archive.extractfile(info)):
                    yield info.name, _blocks(member)
    except _DAMAGE as error:
        raise InputError(f"{name} is damaged or cut short: {error}") from None
