"""Workloads, and the Locust user that sends them. Only the Locust process may import locust."""
