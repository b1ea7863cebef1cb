"""The simulated pack of a check, and its load."""

import numpy as np

from ..arrays import Floats
from ..cell import Cell
from ..engine import Block, Engine, Setup, adjust, signals_of
from ..plant import Spread, String, mismatched
from ..plant.profiles import urban_shares
from .scenario import Scenario

# No real pack is its cell file. These are a lightly used one's differences.
CAPACITY, RESISTANCE, TAU, RIPPLE_V = 0.96, 1.15, 1.2, 0.002
SPREAD = Spread(capacity=0.02, resistance=0.1, soc=0.005, self_discharge=0)
NOISE_C_RATE, NOISE_V, NOISE_K = 0.003, 0.001, 0.1
DIFFERENCES = (
    f"{1 - CAPACITY:.0%} less capacity than the file, {RESISTANCE - 1:.0%} more resistance, "
    f"{TAU - 1:.0%} slower relaxation and {1000 * RIPPLE_V:g} mV of ripple on the OCV; "
    f"the cells spread by {SPREAD.capacity:.0%} in capacity and {SPREAD.resistance:.0%} in resistance; "
    f"noise of {1000 * NOISE_V:g} mV and {NOISE_C_RATE:g} C"
).replace("%", " %")
SHORTEST_HOP_S = 29
MOST_HOPS = 2000  # after which a drive repeats
BRAKING_SHARE = 0.8  # of the rated charge current, which a healthy drive stays under


class Pack:
    def __init__(self, cell: Cell, cells: int, scenario: Scenario, random: np.random.Generator) -> None:
        real = mismatched(cell, CAPACITY, RESISTANCE, TAU, RIPPLE_V)
        self._string, self._block = (
            String.drawn(cells, SPREAD, random),
            Block(1, cells, signals_of("counting")),
        )
        self._engine = Engine(Setup(real, "counting", scenario.step_s), self._string.starts(scenario.soc0))
        self._bleed_ohm = Setup(cell, "balance").settings["bleed_ohm"]
        self._block["temperature_c"][:] = scenario.temperature_c
        adjust(
            self._engine,
            capacity_ah=real.capacity_ah * self._string.capacity,
            resistance_scale=self._string.resistance,
        )

    def step(self, current_a: float, bleed: Floats) -> tuple[Floats, Floats]:
        """Each cell's voltage and SOC."""
        block = self._block
        block["cell_current_a"][0] = current_a - bleed * block["model_v"][0] / self._bleed_ohm
        self._engine.run(block, 0, 1)
        return block["model_v"][0], block["soc"][0]

    def shift_soc(self, by: Floats) -> None:
        adjust(self._engine, soc_shift=by)

    def soc_of(self, cell_soc: Floats) -> Floats:
        return self._string.pack_soc(cell_soc)


def wanted_a(scenario: Scenario, time_s: Floats, max_charge_a: float, random: np.random.Generator) -> Floats:
    """What the load asks for in the step that ends at each time. Its parts follow each other, and then
    repeat.
    """
    wanted, loads = np.zeros(len(time_s)), scenario.loads
    if not loads:
        return wanted
    ends_s = np.cumsum([load.for_s for load in loads])
    part = np.searchsorted(ends_s, (time_s - scenario.step_s / 2) % ends_s[-1], side="right")
    if any(load.drive_a for load in loads):
        count = min(int(time_s[-1]) // SHORTEST_HOP_S + 1, MOST_HOPS)
        hops = [urban_shares(random) for _ in range(count)]
        shares = np.concatenate(hops)[time_s.astype(int) % sum(map(len, hops))]
    for k, load in enumerate(loads):
        if load.drive_a:
            wanted[part == k] = np.minimum(load.drive_a * shares[part == k], BRAKING_SHARE * max_charge_a)
        else:
            wanted[part == k] = load.current_a
    return wanted
