"""What Docker, Compose, Kubernetes and syslog put around a server's own lines."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from freshcdn.traces.formats.json_lines import record_of
from freshcdn.traces.formats.layout import Text
from freshcdn.traces.text.lines import Block, sample_of

_COLOUR = r"(?:\x1b\[[0-9;]*m)*"
_ISO = r"\d{4}-\d\d-\d\dT\S+"
_COMPOSE = rf"{_COLOUR}([A-Za-z][\w.@-]*) *{_COLOUR} \|{_COLOUR} ?{_COLOUR}"
_PREFIXES = (
    rf"{_COMPOSE}(?:{_ISO} )?",
    rf"(?:<\d+>)?(?:[A-Z][a-z]{{2}} +\d+ [\d:]{{8}}|{_ISO}) (?:\S+ )?[\w./-]+(?:\[\d+\])?: ",  # syslog
    rf"(?:\[pod/\S+\] )?{_ISO} (?:std(?:out|err) [FP] )?|\[pod/\S+\] ",  # Kubernetes, and docker logs -t
)
_MESSAGES = ("log", "message", "MESSAGE", "textPayload")
_A_METHOD = r"\b(GET|HEAD|POST|PUT)\b"


def unwrapped(text: Text, first: Block) -> Iterator[Text]:
    """The text inside each wrapper that the file may have. Only one of them may be read."""
    strippers: list[Callable[[pl.Series], pl.Series]] = []
    records = [record for _, line in text.sample[:200] if (record := record_of(line))]
    for name in _MESSAGES if text.settings.columns.key not in _MESSAGES else ():
        others = (value for record in records for field, value in record.items() if field != name)
        # A record that has the request in fields of its own is no wrapper.
        if any(name in record for record in records) and not any(
            re.match(_A_METHOD, value) for value in others
        ):
            strippers.append(partial(_message, name))
    # Heroku's router has its time in what looks like a syslog prefix.
    for prefix in () if any("heroku[router]" in line for _, line in text.sample) else _PREFIXES:
        if sum(bool(re.match(prefix, line)) for _, line in text.sample) > len(text.sample) / 4:
            strippers.append(partial(_without, prefix))
    for strip in strippers:
        if sample := sample_of(_stripped(strip, first.head())):
            yield replace(
                text, sample=sample, blocks=map(partial(_stripped, strip), text.blocks), wrapped=True
            )


def _stripped(strip: Callable[[pl.Series], pl.Series], block: Block) -> Block:
    return Block.of(block.first, strip(block.frame()["text"]))


def _without(prefix: str, lines: pl.Series) -> pl.Series:
    return lines.str.replace(f"^(?:{prefix})", "")


def _message(name: str, lines: pl.Series) -> pl.Series:
    message = lines.str.json_path_match(f"$.{name}").str.strip_chars_end().str.replace_all(r"[\r\n]", " ")
    return message.zip_with(message.is_not_null(), lines)


def remark_on_services(text: Text) -> None:
    found = (re.match(f"{_COMPOSE}.*{_A_METHOD}.*(HTTP/|\\}})", line) for _, line in text.sample)
    services = sorted({re.sub(r"[-_.]\d+(\..*)?$", "", match[1]) for match in found if match})
    if len(services) > 1:
        text.remarks.warn(
            f"the services {', '.join(services[:5])} each log requests, so one that passed through two may "
            "count twice. Name one service to docker compose logs."
        )
