"""Checks a log's labels against its data before it is mapped, and corrects its readings."""
