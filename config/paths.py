"""Where Tandem's own files are."""

from pathlib import Path

SOURCE_ROOT = Path(__file__).parent.parent  # holds `procs`, `bridges`, `config` and `protocol`
