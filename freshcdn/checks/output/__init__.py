"""Findings as people and programs read them, with nothing secret in them."""
