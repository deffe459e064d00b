"""The scenario's `[trace]` table."""

from pydantic import Field

from freshcdn._policies.settings import Settings


class TraceSettings(Settings):
    path: str
    train: float | None = Field(None, gt=0, lt=1)
