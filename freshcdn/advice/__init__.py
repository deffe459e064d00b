"""From a log to a configuration: routes, a lifetime for each, and how far that can be trusted."""
