"""Child processes and their sockets: Redis, Locust and our own."""
