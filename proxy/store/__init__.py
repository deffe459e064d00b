"""Where responses are kept: a bounded tier in the process, in front of Redis."""
