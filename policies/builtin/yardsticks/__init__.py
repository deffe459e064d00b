"""Rows that no real cache could match, to measure the others by."""
