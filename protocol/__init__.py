"""Tandem's public Python API: messages, topics, the codec, the bus and 2D geometry."""
