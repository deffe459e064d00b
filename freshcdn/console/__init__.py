"""What the consoles of `up` and of the edge share: the page, its style and its script."""
