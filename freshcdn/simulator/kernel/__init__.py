"""The compiled part: the state of origin and edges, and what each event does to it."""
