"""Reads real traces and rate tables, as people save them."""
