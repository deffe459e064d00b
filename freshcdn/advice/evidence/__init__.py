"""Reads a log and its changes, and says what they show of each URL."""
