"""Scores an SOC against its reference, a piece at a time."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats

CLOSE_POINTS = 3.0  # what is commonly asked of a vehicle's SOC


class Errors(NamedTuple):
    """The first three are in points."""

    rmse: float
    largest: float
    start: float  # signed: the estimate less the reference
    stays_within_s: float | None  # the time from which it stays within CLOSE_POINTS, if it ends there
    in_band: float | None  # the share of the time within two deviations, if there are any

    def lines(self) -> dict[str, str]:
        banded = "" if self.in_band is None else f", {100 * self.in_band:.0f} % of the time inside the band"
        later = (
            f"not within {CLOSE_POINTS:g} at the end"
            if self.stays_within_s is None
            else f"stays within {CLOSE_POINTS:g} from {self.stays_within_s:.10g} s"
        )
        return {
            "SOC error": f"{self.rmse:.2f} points RMS, {self.largest:.2f} at most{banded}",
            "Start error": f"{self.start:+z.2f} points; {later}",
        }


class Tally:
    """Of the values that are finite."""

    def __init__(self) -> None:
        self.count, self._squares, self.largest = 0, 0.0, 0.0

    def add(self, values: Floats) -> None:
        sizes = np.abs(values[np.isfinite(values)], dtype=float)
        self.count += sizes.size
        self._squares += float((sizes * sizes).sum())
        self.largest = float(sizes.max(initial=self.largest))

    @property
    def rms(self) -> float:
        return math.sqrt(self._squares / self.count)


class Score:
    """Rows that lack an estimate or a reference are left out. Times count from the first row of all."""

    def __init__(self) -> None:
        self._points, self._start_points = Tally(), math.nan
        self._began_s: float | None = None
        self._close_from_s: float | None = None
        self._banded = self._inside = 0

    def add(self, time_s: Floats, error_points: Floats | None, soc_std: Floats | None) -> "Score":
        if self._began_s is None:
            self._began_s = float(time_s[0])
        if error_points is None or not (is_known := np.isfinite(error_points)).any():
            return self
        if not self._points.count:
            self._start_points = float(error_points[is_known.argmax()])
        self._points.add(error_points)
        sizes = np.abs(error_points)
        if soc_std is not None:
            self._banded += int((is_known & np.isfinite(soc_std)).sum())
            self._inside += int((sizes <= 200 * soc_std).sum())
        if (far := np.flatnonzero(is_known & (sizes > CLOSE_POINTS))).size:
            is_known[: far[-1] + 1], self._close_from_s = False, None
        if self._close_from_s is None and is_known.any():
            self._close_from_s = round(float(time_s[is_known.argmax()]) - self._began_s, 6)
        return self

    @property
    def errors(self) -> Errors | None:
        if not self._points.count:
            return None
        in_band = self._inside / self._banded if self._banded else None
        return Errors(self._points.rms, self._points.largest, self._start_points, self._close_from_s, in_band)
