"""The advice in words, in tables and as a page."""
