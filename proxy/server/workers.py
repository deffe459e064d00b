"""Several worker processes on the same sockets. Each lives only as long as its line to the parent."""

import asyncio
import multiprocessing
import pickle
import signal
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from inspect import iscoroutinefunction
from itertools import count
from typing import Any, cast

import uvloop

from freshcdn._policies.interface.policy import Learner
from freshcdn._proxy.server.process import allow_many_sockets, date_log_lines, settle_heap
from freshcdn._proxy.server.worker import Worker, run_worker
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.keys import Purge
from freshcdn._proxy.tasks import Tasks
from freshcdn.core.errors import InputError, RunError

_EXIT_SECONDS = 10
# A message from a child is (question, answer). These were never asked.
_READY, _FAILED, _PURGED = 0, -1, -2
_SIBLING_SECONDS = 2
"""How long a client's purge waits for the other workers. Redis tells one that is stuck."""


class _Line:
    """Pickled messages over a socket pair that only parent and child hold."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self.writer = reader, writer

    def send(self, *message: object) -> None:
        if not self.writer.is_closing():
            data = pickle.dumps(message)
            self.writer.write(len(data).to_bytes(4) + data)

    async def __aiter__(self) -> AsyncIterator[Any]:
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                size = int.from_bytes(await self._reader.readexactly(4))
                yield pickle.loads(await self._reader.readexactly(size))


class Remote:
    """The parent's handle on a child's `Worker`."""

    def __init__(self, number: int, process: multiprocessing.process.BaseProcess, line: _Line) -> None:
        self._number, self._process, self._line = number, process, line
        self._questions = count(1)
        self.ready: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waiting: dict[int, asyncio.Future[Any]] = {_READY: self.ready}

    def as_worker(self) -> Worker:
        """Each of a worker's coroutines can be called on this, and runs in the child."""
        return cast(Worker, self)

    def __getattr__(self, method: str) -> Callable[..., asyncio.Future[Any]]:
        if not iscoroutinefunction(getattr(Worker, method)):
            raise AttributeError(method)
        return partial(self._ask, method)

    def _ask(self, method: str, *arguments: object) -> asyncio.Future[Any]:
        question = next(self._questions)
        self._waiting[question] = asyncio.get_running_loop().create_future()
        self._line.send(question, method, arguments)
        return self._waiting[question]

    async def _pass_on(self, team: Sequence["Remote"], number: int, purge: Purge, delivered: bool) -> None:
        await asyncio.gather(*(each.as_worker().hear(purge, delivered) for each in team if each is not self))
        self._line.send(_PURGED, number, ())

    async def keep_listening(self, team: Sequence["Remote"], tasks: Tasks) -> None:
        async for question, answer in self._line:
            if question == _FAILED:
                raise answer
            if question == _PURGED:
                tasks.start(self._pass_on(team, *answer))
            elif not (waiter := self._waiting.pop(question)).done():
                waiter.set_result(answer)
        await asyncio.to_thread(self._process.join, 1)
        code = self._process.exitcode
        how = f"was killed by signal {-code}" if code and code < 0 else f"exited with status {code}"
        raise RunError(f"edge worker {self._number} (pid {self._process.pid}) {how}")

    async def stop(self, grace: float) -> None:
        self._line.writer.close()
        await asyncio.to_thread(self._process.join, grace + _EXIT_SECONDS)
        self._process.kill()


@asynccontextmanager
async def run_workers(
    settings: EdgeSettings,
    listeners: Sequence[socket.socket],
    tasks: Tasks,
    learner: Callable[[], Learner] | None,
    workers: int,
) -> AsyncIterator[list[Worker]]:
    remotes: list[Remote] = []
    try:
        for number in range(1, workers + 1):
            ours, theirs = socket.socketpair()
            with theirs:
                arguments = number, settings, listeners, learner, theirs
                process = multiprocessing.get_context("spawn").Process(target=_child, args=arguments)
                process.start()
            remotes.append(Remote(number, process, _Line(*await asyncio.open_connection(sock=ours))))
            tasks.start(remotes[-1].keep_listening(remotes, tasks))
        for remote in remotes:
            either: list[asyncio.Future[Any]] = [remote.ready, tasks.failure]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if tasks.failure.done():
                raise tasks.failure.result()
        yield [remote.as_worker() for remote in remotes]
    finally:
        await tasks.cancel()
        for listener in listeners:  # or new clients would wait unanswered for as long as the grace lasts
            listener.close()
        await asyncio.gather(*(remote.stop(settings.shutdown_grace) for remote in remotes))


def _child(
    number: int,
    settings: EdgeSettings,
    listeners: Sequence[socket.socket],
    learner: Callable[[], Learner] | None,
    parent: socket.socket,
) -> None:
    # These reach a whole process group at once, and it is the parent that directs its workers.
    for ignored in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(ignored, signal.SIG_IGN)
    allow_many_sockets()
    date_log_lines()

    async def work() -> None:
        line, tasks = _Line(*await asyncio.open_connection(sock=parent)), Tasks()
        try:
            async with run_worker(settings, listeners, tasks, learner, has_siblings=True) as worker:
                settle_heap()
                line.send(_READY, None)
                answering = asyncio.ensure_future(_answer_parent(line, worker, tasks))
                either: list[asyncio.Future[Any]] = [answering, tasks.failure]
                await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
                if tasks.failure.done():
                    raise tasks.failure.result()
        except Exception as error:
            known = type(error) in (InputError, RunError)
            line.send(_FAILED, error if known else RunError(f"edge worker {number} failed: {error!r}"))
        line.writer.close()
        with suppress(ConnectionError):
            await line.writer.wait_closed()

    uvloop.run(work())


async def _answer_parent(line: _Line, worker: Worker, tasks: Tasks) -> None:
    numbers, passed_on = count(), dict[int, asyncio.Event]()

    async def answer(question: int, method: str, arguments: tuple[object, ...]) -> None:
        line.send(question, await getattr(worker, method)(*arguments))

    async def tell_siblings(purge: Purge, delivered: bool) -> None:
        heard = passed_on[number := next(numbers)] = asyncio.Event()
        line.send(_PURGED, (number, purge, delivered))
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(heard.wait(), _SIBLING_SECONDS)
        finally:
            del passed_on[number]

    worker.context.store.tell_siblings = tell_siblings
    async for question, subject, arguments in line:
        if question != _PURGED:
            tasks.start(answer(question, subject, arguments))
        elif subject in passed_on:
            passed_on[subject].set()
    worker.context.store.tell_siblings = None
    for heard in passed_on.values():
        heard.set()
