"""The side that faces clients: connections, parsing and worker processes."""
