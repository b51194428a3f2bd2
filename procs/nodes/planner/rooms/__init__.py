"""Dividing the floor into rooms, and naming them."""
