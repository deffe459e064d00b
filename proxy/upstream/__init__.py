"""The side that faces the origin."""
