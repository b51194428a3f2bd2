"""The processes that run only live."""
