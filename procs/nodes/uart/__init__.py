"""Owns the motor board's port."""
