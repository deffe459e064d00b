"""Visitors sent through an edge with each profile, and what they got judged against the site."""
