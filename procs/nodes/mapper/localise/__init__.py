"""Finding the robot in a saved map, and keeping it found."""
