"""The console of a running CDN, on the origin's admin port."""
