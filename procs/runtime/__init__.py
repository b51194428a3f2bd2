"""Two ways to run the same nodes: live, one process each, and in lockstep on virtual time."""
