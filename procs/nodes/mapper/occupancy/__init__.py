"""The occupancy grid, and ray tracing into it."""
