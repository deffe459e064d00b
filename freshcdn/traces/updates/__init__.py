"""When a trace's objects changed, and at what rates."""
