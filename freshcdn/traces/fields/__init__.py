"""Which field of a file holds which value, told from the fields' names and from what is in them."""
