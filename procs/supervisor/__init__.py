"""Starts the processes, watches them, restarts them and ends them."""

from procs.supervisor.control import require_free
from procs.supervisor.report import Progress, Result
from procs.supervisor.run import run_live

__all__ = ["Progress", "Result", "require_free", "run_live"]
