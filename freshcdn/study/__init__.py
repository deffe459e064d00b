"""One scenario's policies, planned and simulated, and the results that they make."""
