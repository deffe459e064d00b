"""From files to text, and from text to cells, numbers and times."""
