"""A body on its way in, which every request that may share it reads as it comes."""

from collections.abc import Callable
from dataclasses import dataclass

from freshcdn._proxy.cache.reply import Reply
from freshcdn._proxy.profiles.reasons import Code, Reason
from freshcdn._proxy.upstream.client import Answer

_SMALL_BYTES = 65_536
"""A body this small is stored even while large ones take up all the room for reading ahead."""
_NO_ROOM = Reason(Code.TOO_LARGE, "other large bodies took up the room for those on their way in")
_DOUBTFUL = Reason(Code.PARTIAL, "the body has no stated end and TLS was not closed, so it may be cut off")


@dataclass(slots=True)
class ReadAhead:
    """The bytes of bodies that one worker reads ahead of their clients, to store them."""

    each: int
    together: int
    used: int = 0

    def too_large(self) -> Reason:
        return Reason(Code.TOO_LARGE, f"the body is too large: max_object_bytes is {self.each}")


class Arrival:
    __slots__ = ("_answer", "_chunks", "_readers", "length", "size")

    def __init__(self, answer: Answer, first: Reply) -> None:
        self.length = answer.length
        self.size = 0
        """Of what has been gathered."""
        self._answer, self._readers = answer, [first]
        self._chunks: list[bytes] = []

    @property
    def heard(self) -> bool:
        """Whether any client is waiting for more."""
        return any(reader.listening for reader in self._readers)

    async def follow(self, reply: Reply) -> None:
        """Give a reply that has begun what has come so far, and the rest as it comes."""
        for chunk in self._chunks:
            reply.send(chunk)
        if reply.listening:
            self._readers.append(reply)
            await reply.end()

    async def gather(
        self, room: ReadAhead, on_whole: Callable[[bytes], None], on_giving_up: Callable[[Reason], None]
    ) -> None:
        """Read at the upstream's pace, for as long as the body can still be stored."""
        answer, reason = self._answer, None
        try:
            while not (answer.ended or reason):
                chunk = await self._next()
                self._chunks.append(chunk)
                self.size += len(chunk)
                room.used += len(chunk)
                if self.size > room.each:
                    reason = room.too_large()
                elif self.size > _SMALL_BYTES and room.used > room.together:
                    reason = _NO_ROOM
            if reason or answer.doubtful:
                on_giving_up(reason or _DOUBTFUL)
            else:
                on_whole(b"".join(self._chunks))
            self._chunks = []
            if answer.ended:
                self._finish()
            await self._readers[0].drain()  # until then, its connection holds what was read ahead
        except BaseException:
            self._cut_off()
            raise
        finally:
            room.used -= self.size
        if not answer.ended:
            await self.pass_on()

    async def pass_on(self) -> None:
        """Read at the pace of the slowest client."""
        try:
            while not self._answer.ended and self.heard:
                await self._next()
                for reader in self._readers:
                    if reader.listening:
                        await reader.drain()
        except BaseException:
            self._cut_off()
            raise
        self._finish()

    async def _next(self) -> bytes:
        if chunk := await self._answer.read():
            for reader in self._readers:
                reader.send(chunk)
        return chunk

    def _finish(self) -> None:
        for reader in self._readers:
            reader.finish()

    def _cut_off(self) -> None:
        for reader in self._readers:
            reader.abort()
