"""The first responses that a purge should have prevented, for a terminal."""

from rich.console import Console
from rich.text import Text

from freshcdn.results.records import Row
from freshcdn.verdict.purges import stories


def print_purges(console: Console, rows: list[Row]) -> None:
    for story in stories(rows):
        console.print(Text(f"Stale after a purge: {story.title}", style="bold"))
        width = max(len(when) for when, _ in story.events)
        for when, what in story.events:
            console.print(Text(f"  {when:>{width}}  {what}"))
        console.print(Text(f"  {story.cause}"), "", sep="\n")
