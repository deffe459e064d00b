"""Carries out any profile's file. It names no vendor."""
