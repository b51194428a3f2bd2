"""The processes, the runners that drive them, the supervisor and the command line."""

from config import moved_imports

moved_imports.install()
