"""Makes a log from a cell and a load."""

import math

import numpy as np

from ..cell import Cell
from ..engine import check_soc0, usable_voltage_v
from ..errors import InputError, warn
from ..logs import Log, check_sign, resample
from ..logs.resample import USABLE_TEMPERATURE_C, check_step
from .cycler import Cycler
from .profiles import PROFILES
from .sensors import Sensors

MOST_STEPS = 50_000_000


def simulate(
    cell: Cell,
    profile: str | Log,
    *,
    soc0: float | None = None,
    c_rate: float | None = None,
    duration_s: float | None = None,
    step_s: float = 1.0,
    temperature_c: float | None = None,
    sensors: Sensors | None = None,
    seed: int = 0,
) -> Log:
    """A log with the true SOC as its reference. By default a charge starts empty and the rest start full."""
    check_step(step_s)
    if duration_s is not None and not 0 < duration_s <= MOST_STEPS * step_s:
        raise InputError(
            f"the duration is {duration_s:g} s; it must be above 0 and at most {MOST_STEPS:,} steps."
        )
    if temperature_c is not None and not USABLE_TEMPERATURE_C[0] <= temperature_c <= USABLE_TEMPERATURE_C[1]:
        raise InputError(f"the temperature is {temperature_c:g} degC; it must be from -70 to 120.")
    if seed < 0:
        raise InputError(f"the seed is {seed}; it must not be negative.")
    most_steps = MOST_STEPS if duration_s is None else math.ceil(duration_s / step_s - 1e-6)
    load_random, sensor_random = np.random.default_rng(seed).spawn(2)
    steady_c = 25.0 if temperature_c is None else temperature_c

    def cycler_from(usual_soc0: float) -> Cycler:
        return Cycler(cell, check_soc0(usual_soc0 if soc0 is None else soc0, 1), step_s, steady_c, most_steps)

    if isinstance(profile, Log):
        if c_rate is not None:
            raise InputError("a log brings its own current. Leave out --c-rate.")
        check_sign(profile, (0.1, 1e4))
        load = resample(profile, step_s, usable_voltage_v(cell))
        current_a = np.where(np.abs(load.current_a) < 1e6, load.current_a, 0)[1 : most_steps + 1]
        # Start as full as the log's own charging allows.
        cycler = cycler_from(
            max(0.0, 1 - np.cumsum([0, *current_a]).max() * step_s / 3600 / cell.capacity_ah)
        )
        logged_c = load.temperature_c if temperature_c is None else None
        if logged_c is not None:
            logged_c = logged_c.reshape(len(load), -1).mean(axis=1)[: len(current_a) + 1]
        cycler.force(current_a, None if logged_c is None else logged_c[1:])
        truth = _recorded(cycler, profile.name, steady_c if logged_c is None else logged_c, load.time_s[0])
        if truth.reference_soc is not None and (truth.reference_soc[1:][current_a < 0] <= 0).any():
            warn(f"{profile.name} draws more charge than the cell holds; its SOC stays at 0 from there.")
    else:
        c_rate = _checked_rate(profile, c_rate, duration_s, step_s)
        cycler = cycler_from(0.0 if profile in ("constant", "cc-cv") and c_rate > 0 else 1.0)
        PROFILES[profile].run(cycler, c_rate * cell.capacity_ah, load_random)
        truth = _recorded(cycler, profile, steady_c, 0.0)
        if len(truth) == 1:
            raise InputError(f"the cell is at its limit at once under {profile}. Change --soc0 or --c-rate.")
    return (sensors or Sensors()).measure(truth, sensor_random)


def _checked_rate(profile: str, c_rate: float | None, duration_s: float | None, step_s: float) -> float:
    if profile not in PROFILES:
        raise InputError(
            f'"{profile}" is neither a log file nor a profile. Choose from {", ".join(PROFILES)}.'
        )
    c_rate = PROFILES[profile].c_rate if c_rate is None else c_rate
    if not (-100 if profile == "constant" else 1e-4) <= c_rate <= 100:
        raise InputError(
            f"the C-rate is {c_rate:g}; it must be at most 100 in size, and positive except for constant."
        )
    if duration_s is None and abs(c_rate) * step_s * MOST_STEPS < 3600:
        raise InputError(f"at {c_rate:g} C the run would never end. Give --duration.")
    return c_rate


def _recorded(cycler: Cycler, name: str, temperature_c: "float | np.ndarray", start_s: float) -> Log:
    current_a, voltage_v, soc = (np.concatenate(column) for column in zip(*cycler.rows, strict=True))
    time_s = np.round(start_s + np.arange(len(current_a)) * cycler.step_s, 9)
    return Log(time_s, current_a, voltage_v[:, 0], temperature_c, reference_soc=soc[:, 0], name=name)
