"""CSV and text dumps of a lidar, with a row for each sample or for each turn."""
