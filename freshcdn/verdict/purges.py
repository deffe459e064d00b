"""The audit of purges in words: its verdict, and the story of each response that it gives as an example."""

from typing import NamedTuple

from freshcdn.results.records import Measured, Purges, Row, StaleAfterPurge, look_up


class Story(NamedTuple):
    title: str
    events: list[tuple[str, str]]
    """When, and what happened."""
    cause: str


def purge_verdict(purges: Purges) -> str:
    sent, failed, stale = purges["sent"], purges["failed"], purges["stale_after"]
    sentences = []
    if stale:
        were = "1 response was" if stale == 1 else f"{stale:,} responses were"
        sentences.append(f"{were} stale after a confirmed purge, in a run of {sent:,} purges.")
    elif sent > failed:
        sentences.append(f"No response was stale after a confirmed purge, in a run of {sent:,} purges.")
    elif not sent:
        sentences.append("No object changed during the run, so no purge was tested.")
    if failed:
        sentences.append(f"{failed:,} of {sent:,} purges failed; at the first, {purges['first_failure']}.")
    return " ".join(sentences)


def purges_fail(measured: Measured) -> str | None:
    """Why the audit does not clear the cache. It cannot where purges or requests did not get through."""
    purges = measured["purges"]
    if purges["stale_after"] or purges["failed"] or not purges["sent"]:
        return purge_verdict(purges)
    if measured["errors"] >= measured["requests"]:
        return "Most requests failed, so the purges were not tested."
    return None


def stories(rows: list[Row]) -> list[Story]:
    examples = (look_up(row, "measured", "purges", "examples") or () for row in rows)
    return [_story(example) for each in examples for example in each]


def _story(example: StaleAfterPurge) -> Story:
    old, new = f"version {example['version']}", f"version {example['new_version']}"
    statuses = ", ".join(map(str, example["purge_statuses"]))
    events = [
        (example["fetch_began"], f"the cache asks the origin, which reads {old}"),
        (example["fetch_ended"], f"the origin's response leaves, with {old}"),
        (example["updated"], f"the object changes to {new}"),
        (example["purge_sent"], "the origin sends the purge"),
        (example["purge_confirmed"], f"the cache confirms the purge ({statuses})"),
        (example["requested"], "a client asks for the object"),
        (example["answered"], f"the client gets {old}"),
    ]
    known = sorted(((time, what) for time, what in events if time is not None), key=lambda event: event[0])
    timeline = [(f"{(time - example['updated']) * 1000:+,.1f} ms", what) for time, what in known]
    return Story(f"{example['path']}, {example['requested']:.2f} s into the run", timeline, _cause(example))


def _cause(example: StaleAfterPurge) -> str:
    ended = example["fetch_ended"]
    if ended is not None and ended > example["requested"]:
        return "The request came after the purge, but was given the response to a fetch from before it."
    if ended is not None and ended > example["purge_sent"]:
        return "A fetch was under way when the purge came, and the cache stored its response afterwards."
    if all(status >= 400 for status in example["purge_statuses"]):
        return "The purge found no copy: it names another key, or came before the cache had stored this one."
    return "The old copy survived the purge, or came back from a tier that still had it."
