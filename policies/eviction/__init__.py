"""What leaves a full cache, and what may enter: one interface, and a file for each algorithm."""
