"""The processes, the runners that drive them, the supervisor and the command line."""
