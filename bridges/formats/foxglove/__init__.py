"""MCAP files in Foxglove's own protobuf schemas, which Foxglove and Lichtblick draw with no plug-in."""
