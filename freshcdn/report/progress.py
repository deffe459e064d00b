"""Progress on stderr: a bar on a terminal, a line a step elsewhere."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from threading import Timer
from typing import TypeVar

from rich.console import Console
from rich.progress import (
    BarColumn,
    SpinnerColumn,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.progress import Progress as Bar

from freshcdn.report.table import plain

T = TypeVar("T")
Advance = Callable[[float], None]

_PATIENCE_SECONDS = 1.5


class Progress:
    def __init__(self, shown: bool) -> None:
        self._console = Console(stderr=True, quiet=not shown, highlight=False)
        self._animated = shown and (self._console.is_terminal or self._console.is_jupyter)

    def say(self, text: str) -> None:
        self._console.print(plain(text), soft_wrap=True)

    @contextmanager
    def step(self, title: str) -> Iterator[Advance]:
        """Yields a function that takes the share done."""
        if not self._animated:
            self.say(title)
            yield lambda share: None
            return
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
        # The time elapsed moves during a burn-in too, when the share does not.
        times = TimeElapsedColumn(), TimeRemainingColumn()
        with Bar(*columns, *times, console=self._console, transient=True, refresh_per_second=4) as bar:
            task = bar.add_task(plain(title).plain, total=1)
            yield lambda share: bar.update(task, completed=share)

    @contextmanager
    def waiting(self, title: str) -> Iterator[None]:
        """For a step of unknown length. It shows only if it lasts."""
        columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
        spinner = Bar(*columns, console=self._console, transient=True, refresh_per_second=4)
        spinner.add_task(plain(title).plain, total=None)
        timer = Timer(_PATIENCE_SECONDS, spinner.start if self._animated else lambda: self.say(title))
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
            if spinner.live.is_started:
                spinner.stop()

    def each(self, title: str, items: Iterator[T]) -> Iterator[T]:
        """The items, `waiting` for each one to be made."""
        while True:
            with self.waiting(title):
                made = list(islice(items, 1))
            if not made:
                return
            yield made[0]
