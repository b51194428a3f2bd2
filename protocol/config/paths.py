"""Where Tandem's own files are."""

from pathlib import Path

SOURCE_ROOT = Path(__file__).parents[2]  # holds `procs`, `bridges`, `config` and `protocol`
CONFIG_FOLDER = SOURCE_ROOT / "config"  # the robot profiles and the unit file
