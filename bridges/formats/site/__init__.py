"""A site: the robot's lasting memory of one building, in a folder that outlives its runs."""
