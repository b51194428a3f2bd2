"""The processes, the runners that drive them, the supervisor and the command line."""

from protocol import moved_imports

moved_imports.install()
