"""What the commands that keep running do."""
