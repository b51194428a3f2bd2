"""Reads the lidar, the IMU and the sonar."""
