"""Decides whether a logger's Ah column is a net count that can bridge holes."""

import numpy as np

from ...arrays import Floats
from ..holes import find_holes


def follows(time_s: Floats, current_a: Floats, count_ah: Floats) -> bool:
    """Whether the count moves with the current in both directions, and never starts again."""
    known = np.isfinite(current_a) & np.isfinite(count_ah)
    time_s, current_a, count_ah = time_s[known], current_a[known], count_ah[known]
    if len(time_s) < 3 or first_reset(time_s, current_a, count_ah) is not None:
        return False
    flowed_ah, counted_ah = current_a[1:] * np.diff(time_s) / 3600, np.diff(count_ah)
    holes = find_holes(time_s) - 1
    flowed_ah[holes] = counted_ah[holes] = 0
    throughput_ah = np.abs(flowed_ah).sum()
    # Summed by direction, because a count with few digits moves in jumps.
    errors_ah = [abs((counted_ah - flowed_ah)[part].sum()) for part in (flowed_ah > 0, flowed_ah < 0)]
    return bool(throughput_ah > 0 and sum(errors_ah) < 0.1 * throughput_ah)


def seconds_each(counts: Floats, current_a: Floats, count_ah: Floats) -> float | None:
    """How many seconds one unit of the time is, if the count is to be the current's."""
    flowed, counted_as = np.abs(current_a[1:] * np.diff(counts)), 3600 * np.abs(np.diff(count_ah))
    known = np.isfinite(flowed + counted_as)
    return float(counted_as[known].sum() / flowed[known].sum()) if flowed[known].any() else None


def first_reset(time_s: Floats, current_a: Floats, count_ah: Floats) -> int | None:
    """The first row at which the count falls to about zero, by more than the current explains."""
    before_ah, after_ah = count_ah[:-1], count_ah[1:]
    possible_ah = np.fmax(np.abs(current_a[:-1]), np.abs(current_a[1:])) * np.diff(time_s) / 3600
    jump_ah = np.abs(after_ah - before_ah)
    # The last digit of a count may tick over to zero at any time.
    digit_ah = np.min(jump_ah[jump_ah > 0], initial=np.inf)
    is_small = np.abs(after_ah) <= 1.5 * possible_ah + 0.01 * np.abs(before_ah)
    is_unexplained = jump_ah > 2 * possible_ah + 2 * digit_ah
    rows = np.flatnonzero(is_small & (is_unexplained | ((after_ah == 0) & (jump_ah > 10 * digit_ah))))
    return int(rows[0]) + 1 if len(rows) else None
