"""One run of a scenario: the closed loop between the pack and a device."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from ..arrays import Flags, Floats
from ..cell import Cell
from .formulas import names_of
from .pack import NOISE_C_RATE, NOISE_K, NOISE_V, Pack, wanted_a
from .protocol import RANGES, SWITCHES, Device, Sample
from .scenario import Fault, Forced, Lost, Offset, Place, PowerCut, Scenario, SocJump, Temperature, Voltage


@dataclass
class Trace:
    """A row for each step. What the device has not said is NaN."""

    time_s: Floats
    wanted_a: Floats
    current_a: Floats
    voltage_v: Floats  # as the device read it, like the next
    temperature_c: Floats
    cell_soc: Floats
    bleed: Floats
    is_on: Flags
    answers: dict[str, Floats]
    soc: Floats = field(default_factory=lambda: np.zeros(0))
    given: set[str] = field(default_factory=set)
    rows: int = 0  # that were done


def variants(scenario: Scenario, cells: int, probes: int) -> Iterator[tuple[str, Scenario]]:
    """The runs of a scenario, each with the words that tell it from the others."""
    common = [fault for fault in scenario.faults if not fault.in_turn]
    groups = [[fault, *common] for fault in scenario.faults if fault.in_turn] or [common]
    for number, faults in enumerate(groups, 1):
        words = [_describe(faults[0], number)] if len(groups) > 1 else []
        each = [key for key in ("cell", "probe") if any(getattr(x, key, None) == "each" for x in faults)]
        for places in np.ndindex(*(cells if key == "cell" else probes for key in each)):
            chosen = {key: place + 1 for key, place in zip(each, places, strict=True)}
            placed = [
                replace(x, **{key: at for key, at in chosen.items() if getattr(x, key, None) == "each"})
                for x in faults
            ]
            yield (
                ", ".join(words + [f"{key} {at}" for key, at in chosen.items()]),
                replace(scenario, faults=placed),
            )


def _describe(fault: Fault, number: int) -> str:
    if isinstance(fault, Lost):
        return f"{fault.sensor} lost"
    return f"{fault.current_a:.3g} A" if isinstance(fault, Forced) else f"turn {number}"


def _columns(place: Place) -> slice:
    return slice(place - 1, place) if isinstance(place, int) else slice(-1 if place == "last" else 0, None)


class Loop:
    """`trace` holds what has happened, even if the device fails."""

    def __init__(self, scenario: Scenario, cell: Cell, cells: int, probes: int) -> None:
        self._scenario, self._random = scenario, np.random.default_rng(0)
        self._pack, self._noise_a = Pack(cell, cells, scenario, self._random), NOISE_C_RATE * cell.capacity_ah
        rows = math.floor(scenario.duration_s / scenario.step_s + 1e-6) + 1
        time_s = np.round(np.arange(rows) * scenario.step_s, 9)
        self.trace = Trace(
            time_s,
            wanted_a(scenario, time_s, names_of(cell)["max_charge_a"], self._random),
            np.zeros(rows),
            np.full((rows, cells), np.nan, np.float32),
            np.full((rows, probes), np.nan, np.float32),
            np.zeros((rows, cells), np.float32),
            np.zeros((rows, cells), np.float32),
            np.ones(rows, bool),
            {name: np.full(rows, np.nan) for name in (*RANGES, *SWITCHES)},
        )

    def run(self, device: Device, tell: Callable[[float, dict[str, float]], None]) -> None:
        """`tell` hears the time and the device's last values before each sample."""
        trace, sequence = self.trace, 0
        values, bleed = dict[str, float](), np.zeros(trace.bleed.shape[1], np.float32)
        try:
            for row, time_s in enumerate(trace.time_s.tolist()):
                faults = [x for x in self._scenario.faults if x.at_s <= time_s < x.until_s]
                if any(isinstance(x, PowerCut) for x in faults):
                    trace.is_on[row], sequence, values, bleed = False, 0, {}, 0 * bleed
                # Until a device has answered, its switches are open.
                trace.current_a[row] = self._current_a(row, faults, values) if sequence else 0.0
                sample = self._sample(row, sequence, faults, bleed)
                tell(time_s, values)
                if trace.is_on[row]:
                    answer, sequence = device.ask(sample), sequence + 1
                    values |= answer.values
                    trace.given.update(answer.values, ["bleed"] * (answer.bleed is not None))
                    bleed = bleed if answer.bleed is None else np.array(answer.bleed, np.float32)
                    for name, value in values.items():
                        trace.answers[name][row] = value
                trace.bleed[row], trace.rows = bleed, row + 1
        finally:
            trace.soc = self._pack.soc_of(trace.cell_soc)

    def _current_a(self, row: int, faults: list[Fault], values: dict[str, float]) -> float:
        forced = [x.current_a for x in faults if isinstance(x, Forced)]
        wanted = self.trace.wanted_a[row] = forced[-1] if forced else self.trace.wanted_a[row]
        way = "charge" if wanted > 0 else "discharge"
        limit_a = math.inf if forced else values.get(f"{way}_limit_a", math.inf)
        most_a = 0.0 if math.isnan(limit_a) or not values.get(f"may_{way}", 1) else limit_a
        return math.copysign(min(abs(wanted), most_a), wanted)

    def _sample(self, row: int, sequence: int, faults: list[Fault], bleed: Floats) -> Sample:
        """Moves the pack on, and reads it through the noise and the faults."""
        trace, scenario, random = self.trace, self._scenario, self._random
        time_s, volts, probes_c = trace.time_s[row], trace.voltage_v[row], trace.temperature_c[row]
        for fault in faults:
            if isinstance(fault, SocJump) and (row == 0 or trace.time_s[row - 1] < fault.at_s):
                by = np.zeros(len(volts))
                by[_columns(fault.cell)] = fault.by
                self._pack.shift_soc(by)
        volts[:], trace.cell_soc[row] = self._pack.step(trace.current_a[row], bleed)
        probes_c[:], current_a = scenario.temperature_c, trace.current_a[row]
        for fault in faults:
            if isinstance(fault, Voltage | Temperature):
                readings, to = (
                    (volts[_columns(fault.cell)], fault.to_v)
                    if isinstance(fault, Voltage)
                    else (probes_c[_columns(fault.probe)], fault.to_c)
                )
                readings += min((time_s - fault.at_s) / fault.ramp_s if fault.ramp_s else 1, 1) * (
                    to - readings
                )
            elif isinstance(fault, Offset):
                current_a += fault.offset_a
            elif isinstance(fault, Lost) and fault.sensor == "current":
                current_a = math.nan
            elif isinstance(fault, Lost):
                (
                    volts[_columns(fault.cell or 1)]
                    if fault.sensor == "voltage"
                    else probes_c[_columns(fault.probe or "all")]
                )[:] = np.nan
        volts += random.normal(0, NOISE_V, len(volts))
        probes_c += random.normal(0, NOISE_K, len(probes_c))
        return Sample(
            sequence,
            scenario.step_s,
            float(current_a + random.normal(0, self._noise_a)),
            volts.tolist(),
            probes_c.tolist(),
        )
