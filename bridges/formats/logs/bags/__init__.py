"""ROS 1 and ROS 2 bags. Only this package needs the `bags` extra."""
