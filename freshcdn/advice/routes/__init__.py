"""Groups a site's URLs into routes."""
