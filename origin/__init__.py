"""The origin server: versioned objects, the update log, push, notify and broadcast."""
