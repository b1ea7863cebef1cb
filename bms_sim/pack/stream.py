"""Replays a log that comes in chunks, in bounded memory."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..engine import HostTarget, Loader, check_soc0, usable_voltage_v
from ..errors import InputError, warn
from ..logs import Log, check_sign
from ..logs.align import Aligner
from ..logs.holes import is_hole_after
from ..logs.resample import Resampler, Steps
from .collect import Collector
from .plan import Plan
from .result import Result
from .saved import load_state, save_state
from .scheduler import Scheduler

PIECE_VALUES = 1 << 18  # steps x cells in one Result


@dataclass(frozen=True)
class Ends:
    """How a replay begins and ends."""

    soc0: ArrayLike | None = None
    resume: str | Path | None = None
    slept_s: float | None = None
    save_state: str | Path | None = None

    def __post_init__(self) -> None:
        if self.resume and self.soc0 is not None:
            raise InputError("a resumed run starts from its saved SOC. Leave out --soc0 or --resume.")
        if self.slept_s is not None and not (self.resume and 0 <= self.slept_s <= 1e9):
            raise InputError("--slept goes with --resume, and is a number of seconds from 0 up.")


class Stream:
    def __init__(
        self, plan: Plan, ends: Ends, load: Loader = HostTarget, piece_values: int = PIECE_VALUES
    ) -> None:
        self.plan, self._ends, self._load = plan, ends, load
        self._usable_v = usable_voltage_v(plan.cell)
        self._aligner = Aligner(self._usable_v, plan.cell.capacity_ah)
        self._resampler = Resampler(plan.step_s, self._usable_v, piece_values)
        self.busy_s = 0.0  # in the scheduler and its kernels

    def run(self, chunks: Iterable[Log]) -> Iterator[Result]:
        """Consecutive pieces of the result. The state is saved after the last has been taken."""
        chunks = iter(chunks)
        chunk: Log | None = next(chunks)
        assert chunk is not None
        scheduler, is_sign_known, name = self._begin(chunk), False, chunk.name
        steps_before = scheduler.steps_done
        while chunk is not None:
            following = next(chunks, None)
            is_last = following is None
            if rows := self._aligner.feed(chunk, is_last):
                is_sign_known = is_sign_known or check_sign(rows, self._usable_v)
                for steps in self._resampler.feed(rows, is_last, goes_on=bool(self._ends.save_state)):
                    yield self._estimate(scheduler, steps)
            chunk = following
        if scheduler.steps_done == steps_before:
            raise InputError(f"{name} ends before the next step of the resumed run does. Give a longer log.")
        if self._ends.save_state and self._resampler.place:
            save_state(self._ends.save_state, scheduler, self._resampler.place)

    def _begin(self, log: Log) -> Scheduler:
        ends = self._ends
        starts = check_soc0(ends.soc0, log.cells)
        _check_voltage(log, self._usable_v, has_start=ends.soc0 is not None or bool(ends.resume))
        if log.only_extremes and self.plan.limits:
            raise InputError(
                f"{log.name} has only the lowest and highest cell; --limits needs every cell's voltage."
            )
        span = np.ptp(log.time_s[[0, -1]]) / self.plan.step_s
        scheduler = Scheduler(self.plan, starts, self._load, max(int(span) + 2, 256))
        if ends.resume:
            self._resume(scheduler, ends.resume, log)
        return scheduler

    def _resume(self, scheduler: Scheduler, path: str | Path, log: Log) -> None:
        place, slept_s = load_state(path, scheduler), self._ends.slept_s
        tail = place.tail
        if tail.start_epoch_s is not None and log.start_epoch_s is not None:  # onto the new log's clock
            place.origin_s += tail.start_epoch_s - log.start_epoch_s
            tail.time_s = tail.time_s + (tail.start_epoch_s - log.start_epoch_s)
        gap_s = float(log.time_s[0] - tail.time_s[-1])
        if slept_s is None and gap_s >= 0 and not is_hole_after(tail.time_s, gap_s):
            self._resampler.place = place
            return
        if slept_s is None and gap_s < 0:
            warn(
                f"{log.name} begins {-gap_s:g} s before the saved run ended, so it has a clock of its own, "
                "and no time is taken to have passed. Give --slept if the pack rested in between."
            )
        scheduler.sleep(max(gap_s if slept_s is None else slept_s, 1e-3))

    def _estimate(self, scheduler: Scheduler, steps: Steps) -> Result:
        log, block, collector = steps.log, scheduler.block, Collector(self.plan, len(steps.log))
        for first in range(0, len(log), block.rows):
            part = slice(first, first + block.rows)
            rows = len(log.time_s[part])
            with np.errstate(over="ignore"):  # infinity is as unusable as the number was
                block["current_a"][:rows] = log.current_a[part]
                block["voltage_v"][:rows] = log.voltage_v[part].reshape(rows, -1)
                if log.temperature_c is not None:
                    block["temperature_c"][:rows] = log.temperature_c[part].reshape(rows, -1)
                elif first == 0:
                    block["temperature_c"][:] = np.nan
            block["repeated"][:rows] = 0 if steps.repeated is None else steps.repeated[part]
            began_s = time.perf_counter()
            scheduler.run(0, rows)
            self.busy_s += time.perf_counter() - began_s
            collector.add(block, log.time_s[part])
        return collector.result(log)


def _check_voltage(log: Log, usable_v: tuple[float, float], has_start: bool) -> None:
    """Speak up if the voltages are not this cell's at all."""
    for voltage_v in (log.voltage_v[:: len(log) // 100 + 1], log.voltage_v):
        if ((voltage_v >= usable_v[0]) & (voltage_v <= usable_v[1])).any():
            return
    finite_v = voltage_v[np.isfinite(voltage_v)]
    seen = f"is about {np.median(finite_v):.4g} V" if finite_v.size else "is empty"
    problem = (
        f"{log.name}: the voltage {seen}, and this cell can only show {usable_v[0]:.3g} to "
        f"{usable_v[1]:.3g} V. Check the unit, and that it is one cell's voltage"
    )
    if not has_start:
        raise InputError(f"{problem}. To count charge without it, give --soc0.")
    warn(f"{problem}. The SOC comes from counting alone.")
