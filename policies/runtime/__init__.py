"""What origin, edges and simulator share to carry out a plan: its state, its streams and its time."""
