"""What the figures mean: ranking, agreement, and the sentences under the table."""
