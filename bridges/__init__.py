"""The outside world: lidars, bases, firmware, log and map files, the simulator and its device emulators."""

import config  # noqa: F401 (installs the hook for released names)
