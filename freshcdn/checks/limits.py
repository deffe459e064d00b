"""How much a check may ask of a site."""

from pydantic import Field

from freshcdn.core.settings import Settings


class Limits(Settings):
    pages: int = Field(2000, ge=1, le=10**6)
    """The most URLs."""
    depth: int = Field(20, ge=0, le=10**6)
    """The most links and redirects between a starting page and another."""
    queries: int = Field(50, ge=1, le=10**6)
    """The most queries for one path, and the most URLs that differ only in a date."""
    bytes: int = Field(8 * 2**20, ge=1, le=256 * 2**20)
    """A larger body is left out."""
    seconds: float = Field(600, gt=0, le=10**6)
    """For the whole check. Finding pages may take a third of it."""
    request_seconds: float = Field(10, gt=0, le=3600)
    """For the site to answer a request, and again to send the body."""
    connections: int = Field(4, ge=1, le=64)
    """Requests under way at once."""
    rate: float | None = Field(None, gt=0)
    """Requests a second. By default 20, and no limit for a site on this machine."""
