"""Progress on stderr: a bar on a terminal, a line a step elsewhere."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.progress import Progress as Bar

from freshcdn.report.table import plain

Advance = Callable[[float], None]


class Progress:
    def __init__(self, shown: bool) -> None:
        self._console = Console(stderr=True, quiet=not shown, highlight=False)

    def say(self, text: str) -> None:
        self._console.print(plain(text), soft_wrap=True)

    @contextmanager
    def step(self, title: str) -> Iterator[Advance]:
        """Yields a function that takes the share done."""
        if self._console.quiet or not (self._console.is_terminal or self._console.is_jupyter):
            self.say(title)
            yield lambda share: None
            return
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
        with Bar(
            *columns, TimeRemainingColumn(), console=self._console, transient=True, refresh_per_second=4
        ) as bar:
            task = bar.add_task(plain(title).plain, total=1)
            yield lambda share: bar.update(task, completed=share)
