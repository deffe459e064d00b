"""Any other log whose fields stand between spaces, in quotes or brackets, or as name=value."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import polars as pl

from freshcdn.traces.fields.choice import Choice, choose
from freshcdn.traces.fields.sample import Field, fields_of, listing
from freshcdn.traces.formats.layout import Layout, Text, chosen_layout
from freshcdn.traces.remarks import NotALog

_NAME = r"[A-Za-z_][\w.-]*="
_VALUE = (
    r'"(?:[^"\\]|\\.)*"|\[\d[^\]]*\]|\d{4}[-/]\d\d[-/]\d\d \d\d:\d\d:\d\d\S*(?: [-+]\d{4})?'
    r"|\w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT|(?:[\d.]+, )*\S+"  # the last takes a list of addresses too
)
_WORD = rf"(?:{_NAME})?(?:{_VALUE})"
_MOST_WORDS = 100


def split(lines: Sequence[str]) -> tuple[list[str], list[list[str]]]:
    """The names and the rows of some lines. A name counts if nearly every line has it in that place."""
    rows = [re.findall(_WORD, line[:8000])[:_MOST_WORDS] for line in lines[:: len(lines) // 300 + 1]]
    names = []
    for position in range(max(map(len, rows))):
        cells = [row[position] for row in rows if position < len(row)]
        found = Counter(match[0] for cell in cells if (match := re.match(_NAME, cell))).most_common(1)
        names.append(found[0][0] if found and found[0][1] > 0.8 * len(rows) else "")
    values = [
        [_bare(cell.removeprefix(name)) for name, cell in zip(names, row, strict=False)] for row in rows
    ]
    return [name.removesuffix("=") for name in names], values


def _bare(cell: str) -> str:
    return cell[1:-1] if cell[:1] + cell[-1:] in ('""', "[]") else cell


def word(field: Field, before_stamp: int | None = None) -> pl.Expr:
    """The field's value in the column `text`. `before_stamp` is the number of fields in front of the time."""
    text = pl.col("text")
    if field.name:
        value = text.str.extract(rf"(?:^|\s){pl.escape_regex(field.name)}=({_VALUE})")
    elif before_stamp:
        after = before_stamp - field.position - 1
        return text.str.extract(rf'^(?:[^ ]+ +){{{field.position}}}"?([^ "]+)"? +(?:[^ \[]+ +){{{after}}}\[')
    else:
        value = text.str.extract_all(_WORD).list.get(field.position, null_on_oob=True)
    return value.str.replace(r'^"(.*)"$|^\[(.*)\]$', "${1}${2}")


def layout(text: Text) -> Layout | None:
    lines = [line for _, line in text.sample if not line.startswith("#")]
    if not lines:
        return None
    fields = fields_of(*split(lines))
    if len(fields) < 3:
        return None
    number = text.sample[0][0]
    choice = choose(fields, text.settings, text.remarks, number, "field")
    # An error log has times and requests too.
    if "status" not in choice.fields and not text.settings.columns.key:
        problem = (
            f"no field looks like a status; set trace.columns.key to read it without one. {listing(fields)}"
        )
        raise NotALog(text.remarks.refusal(number, problem))
    return chosen_layout("text", _frames(text, choice), choice, text.settings, text.remarks, "field")


def _frames(text: Text, choice: Choice) -> Iterator[pl.DataFrame]:
    columns = {value: word(field) for value, field in choice.fields.items()}
    for block in text.blocks:
        rows = block.frame()
        for reason, pattern in (("empty", r"^\s*$"), ("a comment", "^#")):
            applies = rows["text"].str.contains(pattern)
            text.remarks.skip(rows.filter(applies)["line"].to_numpy(), reason)
            rows = rows.filter(~applies)
        yield rows.lazy().with_columns(**columns).collect()
