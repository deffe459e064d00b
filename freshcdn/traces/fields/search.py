"""The ways to look for a field: by a name, which proposes, and by a shape, which confirms."""

from collections.abc import Callable, Sequence

from freshcdn.traces.fields import sample as shapes
from freshcdn.traces.fields.names import USUAL, aliases
from freshcdn.traces.fields.sample import Field
from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.text import table

MOST = 0.8
"""The share of a field's values that must have a shape."""


class Search:
    """One file's fields, and those of them that have been given a value so far."""

    def __init__(self, fields: Sequence[Field], settings: TraceSettings) -> None:
        self.fields, self.settings = fields, settings
        self.chosen: dict[str, Field] = {}
        self.doubts: list[str] = []
        positions = table.locate([field.name for field in fields], aliases(settings))
        positions |= {value: column - 1 for value, column in settings.columns if type(column) is int}
        self.named = {value: fields[at] for value, at in positions.items() if at < len(fields)}

    def fill(self, value: str, rule: Callable[["Search"], Field | None]) -> None:
        """A setting comes before the rule."""
        if found := rule(self) if getattr(self.settings.columns, value) is None else self.named.get(value):
            self.chosen[value] = found

    def free(self) -> list[Field]:
        stated = [field for value, field in self.named.items() if getattr(self.settings.columns, value)]
        return [field for field in self.fields if field not in (*self.chosen.values(), *stated)]

    def called(self, names: str, fits: Callable[[Field], object] = lambda _: True) -> Field | None:
        ranked = [
            (rank, field) for field in self.free() if (rank := field.rank(names)) is not None and fits(field)
        ]
        best = min(ranked, key=lambda pair: (not pair[1].values, pair[0], len(pair[1].name)), default=None)
        return best[1] if best else None

    def shaped(self, value: str, shape: str | Callable[[str], object], filled: float = 0.5) -> list[Field]:
        return [f for f in self.free() if f.filled >= filled and f.may_be(value) and f.share(shape) >= MOST]

    def only(self, value: str, candidates: list[Field]) -> Field | None:
        """Where values alone speak, they must point one way."""
        if len({tuple(field.cells) for field in candidates}) <= 1:
            return candidates[0] if candidates else None
        labels = " and ".join(field.label for field in candidates[:4])
        self.doubts.append(
            f"the fields {labels} each look like the {value}; trace.columns.{value} chooses one"
        )
        return None

    def is_rootless(self, field: Field) -> bool:
        """Akamai leaves a path's first slash off. Where it names no fields, host and method come before."""
        if field.name or field.position < 2:
            return field.rank("req_path") == 0
        host, method = self.fields[field.position - 2 : field.position]
        return (
            min(host.share(f"{shapes.HOST}$"), method.share("[A-Z]{3,7}$"), 1 - field.share(shapes.URL))
            >= MOST
        )

    def is_schemeless(self, field: Field) -> bool:
        """Vercel's paths start with their host."""
        hosted = field.share(f"{shapes.HOST}(/|$)")
        return field.rank(USUAL["key"]) is not None and hosted > 0.5 and field.share(".+/") > 0

    @property
    def has_urls(self) -> bool:
        key = self.chosen.get("key")
        if key is None:
            return False
        is_url = key.share(f"{shapes.URL}|{shapes.REQUEST_LINE}") > 0.5
        return is_url or self.is_rootless(key) or self.is_schemeless(key)
