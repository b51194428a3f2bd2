"""What may slow or refuse a motion."""
