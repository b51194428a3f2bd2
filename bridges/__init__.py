"""The outside world: lidars, bases, firmware, log and map files, the simulator and its device emulators."""

from config import moved_imports

moved_imports.install()
