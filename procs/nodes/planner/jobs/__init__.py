"""The things that the robot can be told to do, one module each. `job.py` has their interface."""
