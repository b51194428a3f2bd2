"""Files that other programs read or write: logs, maps and Foxglove's MCAP."""
