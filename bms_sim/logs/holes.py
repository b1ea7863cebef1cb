"""Finds the stretches in which the logger was not running."""

import numpy as np

from ..arrays import Floats, Indices

SHORTEST_HOLE_S = 61.0  # cyclers often log a rest once a minute
TIMES_THE_SPACING = 20.0
NEIGHBOURS = 16


def is_hole_after(time_s: Floats, gap_s: float) -> bool:
    """Whether a gap of this length after these rows is more than their own spacing."""
    usual_s = float(np.diff(time_s[-NEIGHBOURS:], prepend=time_s[-NEIGHBOURS:][0]).max())
    return gap_s > max(SHORTEST_HOLE_S, TIMES_THE_SPACING * usual_s)


def find_holes(time_s: Floats) -> Indices:
    """The rows that end an interval far longer than the intervals around it."""
    spacing_s = np.diff(time_s)
    long = np.flatnonzero(spacing_s > SHORTEST_HOLE_S)
    if len(long) == 0 or len(spacing_s) < 4:
        return long[:0]
    around_s = np.lib.stride_tricks.sliding_window_view(np.pad(spacing_s, NEIGHBOURS), 2 * NEIGHBOURS + 1)
    # The fourth longest, so that a hole or two nearby do not pass for the log's own spacing.
    usual_s = np.partition(around_s[long], -4, axis=1)[:, -4]
    return long[(usual_s > 0) & (spacing_s[long] > TIMES_THE_SPACING * usual_s)] + 1
