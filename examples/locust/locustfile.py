"""Readers of the catalog, with two tasks of their own. Start `freshcdn up`, and then:

locust -f examples/locust/locustfile.py --host EDGE_URL
"""

from locust import task

from freshcdn.locust import ZipfUser


class Reader(ZipfUser):
    """`fetch` gets a random object. It is inherited with a weight of 1, and here gets 47 more."""

    tasks = {ZipfUser.fetch: 47}  # noqa: RUF012

    @task
    def front_page(self):
        self.client.get("/")

    @task
    def reload(self):
        """Asks again for what it has just been given, as a browser does."""
        if (first := self.fetch()) and (etag := first.headers.get("ETag")):
            self.client.get(first.url, headers={"If-None-Match": etag}, name="reload")
