"""What is around the robot, and how its body answers."""
