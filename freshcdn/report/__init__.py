"""Results shown: as a table, a page, metrics and CSV."""
