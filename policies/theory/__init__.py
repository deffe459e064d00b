"""The mathematics that the built-in policies share."""
