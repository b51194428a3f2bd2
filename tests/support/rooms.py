"""True rooms of generated homes, and Bormann's measures of a division into rooms."""

from unittest import mock

import numpy as np

from bridges.sim import floor_plans

SMALLEST_ROOM_CELLS = 100


def home_with_rooms(seed, **options):
    """A generated home, and the rectangles of its rooms."""
    with mock.patch.object(floor_plans, "_build", wraps=floor_plans._build) as build:
        return floor_plans.floor_plan(seed, **options), build.call_args.args[1]


def true_labels(rooms, points):
    """The room of each point of the world frame, from 1. Rooms include the floor under their furniture."""
    labels = np.zeros(len(points), int)
    for label, room in enumerate(rooms, 1):
        labels[(np.abs(points - room.centre) < (np.array(room.size) - floor_plans.WALL) / 2).all(axis=1)] = label
    return labels


def recall_and_precision(true, found):
    """Recall falls when a room is cut up, and precision when rooms are merged. Each is a mean over rooms."""
    overlap = np.zeros((true.max() + 1, int(found.max()) + 1))
    np.add.at(overlap, (true.reshape(-1), found.reshape(-1)), 1)
    true_cells, found_cells = overlap.sum(axis=1)[1:], overlap.sum(axis=0)[1:]
    is_room, is_found = true_cells > SMALLEST_ROOM_CELLS, found_cells > SMALLEST_ROOM_CELLS
    overlap = overlap[1:, 1:][is_room][:, is_found]
    return (overlap.max(axis=1) / true_cells[is_room]).mean(), (overlap.max(axis=0) / found_cells[is_found]).mean()
