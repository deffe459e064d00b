"""The parts of the tier in Redis: its scripts, records, queued writes and log of purges."""
