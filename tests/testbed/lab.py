"""`freshcdn up` and Locust, as a user starts them."""

import contextlib
import json
import sys
from concurrent.futures import ThreadPoolExecutor

from tests.commands import FRESHCDN, fetch, read_until, running, samples

LOCUST = [sys.executable, "-m", "locust"]


class Cdn(dict):
    """The banner's lines, by their names."""

    def admin(self, path, data=None):
        base, _, query = self["live page"].partition("?token=")
        fields = {"Authorization": f"Bearer {query}"} if query else {}
        return fetch(base.rstrip("/") + path, data, **fields).text

    def row(self):
        return json.loads(self.admin("/results"))["policies"][0]

    def measured(self):
        return self.row()["measured"]

    def metric(self, name):
        return sum(samples(self.admin("/metrics"))[f"freshcdn_{name}"].values())


@contextlib.contextmanager
def up(folder, *arguments):
    with running([*FRESHCDN, "up", *arguments], cwd=folder) as process:
        cdn = Cdn({line[:12].strip(): line[12:].rstrip("/") for line in read_until(process, "Ready.")})
        cdn.process = process
        yield cdn


def together(*stories):
    """Play stories that mostly wait, each in a thread, and give their futures."""
    with ThreadPoolExecutor(len(stories)) as pool:
        return [pool.submit(story) for story in stories]
