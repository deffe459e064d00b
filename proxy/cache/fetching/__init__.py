"""All that happens once a request needs the upstream."""
