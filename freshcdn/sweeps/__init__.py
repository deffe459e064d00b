"""A scenario across the values of one or two of its keys."""
