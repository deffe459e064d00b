"""Turns the marked modules into one Cython extension at build time. It is not installed."""
