"""The outside world: lidars, bases, firmware, log and map files, the simulator and its device emulators."""

from protocol import moved_imports

moved_imports.install()
