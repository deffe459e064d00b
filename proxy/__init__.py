"""The edge: HTTP caching rules, the Redis store, coalescing, refresh and metrics."""
