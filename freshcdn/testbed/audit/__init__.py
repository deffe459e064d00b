"""What was served, joined with the update log, and whether the result can be trusted."""
