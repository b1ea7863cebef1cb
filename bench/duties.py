"""Truth of our own: cells, ages, loads and sensor offsets drawn from a seed, and simulated by PyBaMM."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from physics import Age, Cycler, slow_capacity_ah

from bms_sim import Log
from bms_sim.logs.pieces import rows_of

Random = np.random.Generator
# LFP comes twice, since its flat curve is the hard case.
LFP = "Prada2013"
DRAWN_DESIGNS = ("Chen2020", LFP, "Mohtat2020", LFP, "Ecker2015")


@dataclass(frozen=True)
class Case:
    design: str
    duty: str
    ageing: str
    age: Age
    offset_c: float
    capacity_ah: float
    log: Log  # through the sensors, with the true SOC as its reference
    most_power_w: list[tuple[float, float, float]]  # the time, then out and in


def drive(cycler: Cycler, random: Random, peak_c: float, to_ah: float = -np.inf) -> None:
    """Random loads, with some braking and some stops, down to a charge or to the cut-off."""
    while cycler.charge_ah > to_ah:
        rate_c = peak_c * random.uniform(-1, 0.4) * (random.random() > 0.15)
        if not cycler.load(rate_c, 10.0 * random.integers(1, 7)) and rate_c < 0:
            return


def charge_to(cycler: Cycler, rate_c: float, to_ah: float) -> None:
    cycler.load(rate_c, max(3600 * (to_ah - cycler.charge_ah) / (rate_c * cycler.one_c_a), 10))


def fit_logs(design: str) -> list[Log]:
    """What a lab would measure of a new cell: a slow cycle, then pulses and a drive, warm and cold."""
    slow = Cycler(design, Age(), step_s=30)
    for rate_c, hours in ((-0.05, 40), (0, 2), (0.05, 40)):
        slow.load(rate_c, 3600 * hours)
    cyclers = [slow]
    for ambient_c in (25, 0):
        cyclers += [pulsed := Cycler(design, Age(), ambient_c), driven := Cycler(design, Age(), ambient_c)]
        pulsed.load(0, 60)
        while pulsed.load(-0.5, 720):
            for rate_c, seconds in ((0, 1800), (-2, 10), (0, 40), (0.75, 10), (0, 120)):
                pulsed.load(rate_c, seconds)
        driven.load(0, 60)
        drive(driven, np.random.default_rng(ambient_c), 1.5)
        driven.load(0, 1800)
    return [cycler.log() for cycler in cyclers]


def cycles(cycler: Cycler, random: Random, capacity_ah: float) -> None:
    """Four drives to the cut-off, each followed by a full charge."""
    peak_c, charge_c, end_c = random.uniform(1, 2), random.uniform(0.3, 1.5), random.uniform(0.02, 0.05)
    for _ in range(4):
        drive(cycler, random, peak_c)
        cycler.load(0, 60.0 * random.integers(5, 60))
        cycler.charge_fully(charge_c, end_c)
        cycler.load(0, 60.0 * random.integers(5, 60))


def commutes(cycler: Cycler, random: Random, capacity_ah: float, is_filled: bool = False) -> None:
    """A week of two drives and a charge a day."""
    top, depth = 1.0 if is_filled else random.uniform(0.7, 0.9), random.uniform(0.35, 0.55)
    peak_c, charge_c = random.uniform(1, 2), random.uniform(0.15, 0.5)
    for day in range(1, 8):
        for share, rest_h in ((0.5, 8), (1, 0.5)):
            drive(cycler, random, peak_c, capacity_ah * (top - share * depth * random.uniform(0.9, 1.1) - 1))
            cycler.load(0, 3600 * rest_h)
        if is_filled:
            cycler.charge_fully(charge_c, 0.05)
        else:
            charge_to(cycler, charge_c, capacity_ah * (top - 1))
        cycler.load(0, 10 * round(8640 * day - cycler.time_s / 10))


def pulses(cycler: Cycler, random: Random, capacity_ah: float) -> list[tuple[float, float, float]]:
    """Down in stages and up again. Finds the most power under each load, and after each rest."""
    found = []
    drive(cycler, random, 1.5, -0.1 * capacity_ah)
    rate_c = random.uniform(0.5, 1.5)
    for soc in np.array([0.7, 0.5, 0.3, 0.2, 0.12, 0.3, 0.6, 0.85]) + random.uniform(-0.03, 0.03, 8):
        to_ah = capacity_ah * (soc - 1)
        for is_loaded in (True, False):
            if is_loaded:
                charge_to(cycler, 0.7 if to_ah > cycler.charge_ah else -rate_c, to_ah)
            else:
                cycler.load(0, 300)
            found.append((cycler.time_s, cycler.most_power_w(-1), cycler.most_power_w(1)))
    return found


DUTIES: dict[str, Callable[[Cycler, Random, float], list[tuple[float, float, float]] | None]] = {
    "full cycles": cycles,
    "a week, filled daily": partial(commutes, is_filled=True),
    "a week, never full": commutes,
    "power": pulses,
}
AGEINGS = ("new", "aged", "aged, with no more resistance", "worn")


def draw_age(ageing: str, random: Random) -> Age:
    if ageing == "new":  # no two are quite alike
        return Age(random.uniform(0, 0.015), 0.0, random.uniform(0, 0.003))
    if ageing == "worn":  # the lost anode takes its lithium with it, so 40 to 75 % of the capacity is left
        lost = random.uniform(0.2, 0.45)
        added_v = lost * random.uniform(0.1, 0.4)
        return Age(lost, lost * random.uniform(0, 0.3), added_v, lost * random.uniform(0.2, 0.6))
    lost = random.uniform(0.06, 0.24)
    added_v = lost * random.uniform(0.15, 0.5) if ageing == "aged" else 0.0
    return Age(lost, lost * random.uniform(0, 0.3), added_v)


def draw(seed: int) -> Case:
    """Any 80 seeds in a row have every design under every duty, at every kind of age."""
    random = np.random.default_rng(seed)
    design, duty, ageing = DRAWN_DESIGNS[seed % 5], list(DUTIES)[seed % 4], AGEINGS[seed // 20 % 4]
    age, is_week = draw_age(ageing, random), "week" in duty
    capacity_ah = slow_capacity_ah(design, age)
    cycler = Cycler(design, age, random.choice([25, 25, 25, 10]), 10 if is_week else 1)
    cycler.load(0, 60)
    most_power_w = DUTIES[duty](cycler, random, capacity_ah) or []
    log = cycler.log(capacity_ah)
    if duty == "a week, never full":  # without its first day, which began full
        log = rows_of(log, slice(int(log.time_s.searchsorted(86000)), None))
    offset_c = float(random.choice([0, 0.005, 0.02])) * random.uniform(-1, 1)
    log.current_a = log.current_a + capacity_ah * random.normal(offset_c, 0.001, len(log))
    log.voltage_v = (log.voltage_v + random.normal(0, 0.001, len(log))).round(3)
    return Case(design, duty, ageing, age, offset_c, capacity_ah, log, most_power_w)
