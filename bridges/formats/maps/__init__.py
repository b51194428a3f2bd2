"""Map, trajectory and notes files. Writers give bytes, so that a node can return them; PIL and yaml load on use."""

from bridges.formats.maps.notes import NOTES_FILE, load_notes, notes_json
from bridges.formats.maps.occupancy import OccupancyMap
from bridges.formats.maps.picture import Remark, map_png
from bridges.formats.maps.ros import MAP_FILE, map_pgm, map_yaml, read_ros_map
from bridges.formats.maps.saved import check_saved_map
from bridges.formats.maps.tum import read_tum, tum_lines

__all__ = [
    "MAP_FILE",
    "NOTES_FILE",
    "OccupancyMap",
    "Remark",
    "check_saved_map",
    "load_notes",
    "map_pgm",
    "map_png",
    "map_yaml",
    "notes_json",
    "read_ros_map",
    "read_tum",
    "tum_lines",
]
