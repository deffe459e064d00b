"""The papers' numerical figures, redrawn from the bundled scenarios: one file a paper."""
