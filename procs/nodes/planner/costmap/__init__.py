"""The grid, and the layers that say where the robot may not go."""
