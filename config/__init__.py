"""Typed settings, their loader, robot profiles and service templates."""
