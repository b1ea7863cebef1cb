"""Puts a log on a fixed step, conserving charge."""

import math

import numpy as np

from ..arrays import Floats, Indices
from ..errors import InputError, warn
from .holes import find_holes
from .log import Log

SHORTEST_STEP_S = 0.01
MOST_VALUES = 300_000_000  # steps x cells
USABLE_TEMPERATURE_C = (-70.0, 120.0)
FINITE = (-1e30, 1e30)


def check_step(step_s: float) -> None:
    if not SHORTEST_STEP_S <= step_s <= 1e9:
        raise InputError(f"the step is {step_s:g} s; it must be {SHORTEST_STEP_S} s or longer, and finite.")


def resample(log: Log, step_s: float, usable_v: tuple[float, float]) -> Log:
    """Return the first row, then the mean of each step. Voltages outside `usable_v` enter no mean.

    The last step may end after the log does; it carries only the charge that was logged.
    """
    check_step(step_s)
    span_s = float(log.time_s[-1] - log.time_s[0])
    if (span_s / step_s) * log.cells > MOST_VALUES:
        raise InputError(
            f"{log.name} spans {span_s:g} s, which is more than {MOST_VALUES:,} cell-steps of {step_s:g} s. "
            "Check its time column, or use a longer step."
        )
    steps = math.ceil(span_s / step_s - 1e-6)
    edges_s = log.time_s[0] + np.arange(steps + 1) * step_s
    if len(log) == steps + 1 and np.abs(log.time_s - edges_s).max() <= 1e-6 * step_s:
        return log  # the kernels screen their own input

    holes = find_holes(log.time_s)
    means = _StepMeans(log.time_s, edges_s, holes)
    current_a = means.of(_bridge(log, holes), FINITE, in_holes=True, diluted=True)
    reference = log.reference_soc
    return Log(
        np.round(edges_s, 9),
        current_a,
        means.of(log.voltage_v, usable_v),
        None if log.temperature_c is None else means.of(log.temperature_c, USABLE_TEMPERATURE_C),
        reference_soc=None if reference is None else np.interp(edges_s, log.time_s, reference),
        name=log.name,
        sign_is_known=log.sign_is_known,
    )


def _bridge(log: Log, holes: Indices) -> Floats:
    """The current, with each hole's taken from the Ah counter or else unknown."""
    if len(holes) == 0:
        return log.current_a
    length_s = log.time_s[holes] - log.time_s[holes - 1]
    current_a = log.current_a.copy()
    if log.charge_ah is None:
        current_a[holes], treatment = np.nan, "No charge is counted there"
    else:
        current_a[holes] = (log.charge_ah[holes] - log.charge_ah[holes - 1]) * 3600 / length_s
        treatment = "The file's Ah counter gives the charge there"
    warn(
        f"{log.name} has {len(holes)} hole(s), {length_s.sum():.0f} s in all, the first after "
        f"{log.time_s[holes[0] - 1]:.10g} s. {treatment}."
    )
    return current_a


class _StepMeans:
    """Cuts time at every row and every step's edge, so that each piece has one row and one step."""

    def __init__(self, time_s: Floats, edges_s: Floats, holes: Indices) -> None:
        cuts_s = np.concatenate([time_s, edges_s])
        order = np.argsort(cuts_s, kind="stable")
        is_row = order < len(time_s)
        self.row = np.minimum(np.cumsum(is_row)[:-1], len(time_s) - 1)
        self.length_s = np.diff(np.minimum(cuts_s[order], time_s[-1]))
        self.first_piece = np.flatnonzero(~is_row)[:-1]
        self.step_s = np.diff(edges_s)
        self.holes = holes

    def of(
        self, values: Floats, usable: tuple[float, float], in_holes: bool = False, diluted: bool = False
    ) -> Floats:
        """Step means of the usable values. `diluted` counts time without any as zero."""
        if values.ndim == 2:
            return np.column_stack([self.of(column, usable) for column in values.T])
        good = (values >= usable[0]) & (values <= usable[1])
        good[self.holes] &= in_holes
        means = np.full(len(self.step_s) + 1, np.nan)
        means[0] = values[0] if good[0] else np.nan
        if len(self.step_s):
            total = np.add.reduceat(np.where(good, values, 0.0)[self.row] * self.length_s, self.first_piece)
            covered_s = np.add.reduceat(good[self.row] * self.length_s, self.first_piece)
            known = covered_s > 1e-6 * self.step_s
            np.divide(total, self.step_s if diluted else covered_s, out=means[1:], where=known)
        return means
