"""A user's script, written against the nine public names as they were released."""

import sys
from pathlib import Path

import numpy as np

from bms_sim import Cell, Estimator, InputError, Log, Result, fit, load_cell, read_log, replay

pack = read_log(sys.argv[1], columns={"current": "Current / A"}, positive_current="charge")
assert isinstance(pack, Log) and pack.cells == 3 and len(pack) == 1201
cell = load_cell("lg-hg2")
result = replay(
    pack,
    cell,
    "robust",
    0.7,
    step_s=1.0,
    settings={"soc0_std": 0.2, "slope_span": 0.2, "health.least_swing": 0.2, "limits.horizon_s": 20},
    parallel=1,
    schedule="every-cell",
    visit_s=100.0,
    track_capacity=True,
    limits=True,
    save_state="run.state",
)
assert isinstance(result, Result) and result.faults == result.trips == []
assert abs(result.soc[-1] - pack.reference_soc[-1]) < 0.02
for name in ("time_s", "display_soc", "model_v", "soc_std", "spread", "limiting_cell", "energy_wh"):
    assert getattr(result, name).shape == (1201,)
for name in ("soc", "capacity_ah", "capacity_std_ah", "soh", "resistance_ohm", "resistance_std_ohm"):
    assert getattr(result, f"cell_{name}").shape == (1201, 3)
assert result.discharge_limit_w[-1] > 0 and result.charge_limit_w[-1] > 0
result.save("result.csv")
assert read_log("result.csv").cells == 3

one = Log(
    pack.time_s, pack.current_a, pack.voltage_v[:, 0], 25.0, reference_soc=pack.reference_soc, name="one"
)
estimator = Estimator(cell, "ekf", soc0=0.7, step_s=1.0, settings={"voltage_std_v": 0.05})
for amps, volts in zip(one.current_a, one.voltage_v, strict=True):
    soc = estimator.step(current_a=amps, voltage_v=volts, temperature_c=25.0)
assert abs(soc - one.reference_soc[-1]) < 0.04

sheet = Cell.thevenin(
    3.0, [3.0, 3.5, 3.7, 3.9, 4.2], 0.02, [(0.01, 10.0)], voltage_min_v=3.0, voltage_max_v=4.2
)
time_s = np.arange(0, 72001, 60.0)
slow = Log(
    time_s, np.full(len(time_s), -0.15), np.interp(-time_s, np.linspace(-72000, 0, 5), sheet.ocv_v), 25
)
fitted = fit([slow], name="mine", model="rc", optimiser="least-squares", progress=lambda stage, done: None)
fitted.save(Path("mine.json"))
assert abs(load_cell("mine.json").capacity_ah - 3.0) < 0.03 and fitted.name == "mine"

try:
    replay(one, cell, soc0=80)
except InputError as error:
    print("refused:", error)
