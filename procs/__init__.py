"""The processes, the runners that drive them, the supervisor and the command line."""

import config  # noqa: F401 (installs the hook for released names)
