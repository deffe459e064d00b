"""What learners know of each object, in the form that both the simulator and the edge run."""
