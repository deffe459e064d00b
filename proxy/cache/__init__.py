"""The request path, and what it leaves to a strategy."""
