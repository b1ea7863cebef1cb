"""Score an estimator of your own beside ours."""

import numpy as np

import bms_sim


class CountAndNudge:
    """Counts charge, and leans a little towards the SOC that the voltage suggests."""

    def __init__(self, cell: bms_sim.Cell, soc0: float, resistance_ohm: float = 0.03) -> None:
        self.cell, self.soc, self.resistance_ohm = cell, soc0, resistance_ohm
        self.socs = np.linspace(0, 1, len(cell.ocv_v))

    def step(self, current_a: float, voltage_v: float, temperature_c: float) -> float:
        self.soc += current_a / 3600 / self.cell.capacity_ah  # one second has passed
        if not np.isnan(voltage_v):
            ocv_v = voltage_v - self.resistance_ohm * current_a
            self.soc += 0.005 * (float(np.interp(ocv_v, self.cell.ocv_v, self.socs)) - self.soc)
        return self.soc


cell = bms_sim.load_cell("lg-hg2")
log = bms_sim.simulate(cell, "dst", current_offset_a=0.05, voltage_noise_v=0.002, dropouts=0.02)
table = bms_sim.compare(log, cell, ["robust", "ekf", "counting", CountAndNudge(cell, 0.8)], soc0=0.8)
print(table.select("Estimator", "RMSE / points", "Within 3 from / s", "ns per step"))
