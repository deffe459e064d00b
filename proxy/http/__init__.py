"""HTTP caching rules as pure functions of messages and time. No I/O and no clock."""
