"""`check`: finds the bugs that a site would have behind a CDN, by making them happen."""
