"""The `pose` process: where the robot is in the smooth odom frame."""
