"""Typed settings, their loader, robot profiles and service templates."""

from config import moved_imports

moved_imports.install()
